// @ts-check
// The cells as text, for the saved draft.
import { forEachMarked, LESION } from "./cells.js";

/**
 * @param {Uint8Array} cells
 * @param {string} series
 */
export function toDraft(cells, series) {
  /** @type {number[][]} Each is the first index, the one after the last, and the value. */
  const runs = [];
  forEachMarked(cells, (index) => {
    const last = runs.at(-1);
    if (last?.[1] === index && last[2] === cells[index]) last[1]++;
    else runs.push([index, index + 1, cells[index]]);
  });
  return JSON.stringify({ series, runs });
}

/**
 * Null if the draft is of another series.
 * @param {string} text
 * @param {string} series
 * @param {number} voxelCount
 */
export function fromDraft(text, series, voxelCount) {
  /** @type {{ series: string, runs?: number[][], mask?: number[] }} */
  const draft = JSON.parse(text);
  if (draft.series !== series) return null;
  const cells = new Uint8Array(voxelCount);
  for (const [start, stop, value] of draft.runs ?? []) cells.fill(value, start, stop);
  // Release 1.2 saved the places at which the mask turns on and off.
  const edges = draft.mask ?? [];
  for (let n = 0; n < edges.length; n += 2) cells.fill(LESION, edges[n], edges[n + 1]);
  return cells;
}
