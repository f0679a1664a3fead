// @ts-check
// Removes a part of the lesion with one click: a bulge alone if the click is on one, and otherwise all that hangs together.
import { forEachMarked, noChange, note } from "./cells.js";
import { distancesTo, flagsOf, flood } from "./shapes.js";

/** @typedef {import("./volume.js").Volume} Volume */

// A separate part with less than this share of the marked voxels goes as a whole, wherever it is clicked.
const MINOR_SHARE = 0.25;
// The next two are shares of the part's greatest depth. A click this deep means the part itself.
const HEART_DEPTH = 0.5;
const THICKEST_BULGE = 0.8;
// Any rough edge leaves a film outside the body, which must not join one bulge to the next.
const FILM_MM = 1.5;
const [LARGEST_BULGE_SHARE, NEAR_THE_CLICK_MM] = [0.25, 15];

/**
 * Changes nothing where the click is on the edge of the main body, and so could mean either.
 * @param {Volume} scan
 * @param {Uint8Array} cells
 * @param {number[]} voxel
 */
export function removePart(scan, cells, voxel) {
  const part = flood([scan.indexOf(voxel)], scan.size, (index) => cells[index]);
  let marked = 0;
  forEachMarked(cells, () => marked++);
  const change = noChange();
  const removed = !part.length || part.length < MINOR_SHARE * marked ? part : bulgeOrAll(scan, part, voxel);
  for (const index of removed) note(change, cells, index, 0);
  return change;
}

/**
 * A bulge is where a ball can't reach that is a little too thick for the clicked place, rolled around inside the part.
 * @param {Volume} scan
 * @param {number[]} part
 * @param {number[]} voxel
 */
function bulgeOrAll(scan, part, voxel) {
  const inPart = flagsOf([part], scan.data.length);
  const box = /** @type {import("./volume.js").Box} */ (scan.boxAround(inPart, 1));
  const { indices, size } = scan.inside(box);
  const inside = Uint8Array.from(indices, (index) => inPart[index]);
  const depths = distancesTo(inside, 0, size, scan.mm);
  const clicked = indices.indexOf(scan.indexOf(voxel));
  const fromTheClick = distancesTo(flagsOf([[clicked]], inside.length), 1, size, scan.mm);

  let [deepest, thickness] = [0, 0]; // the second is the radius of the largest ball in the part that holds the click
  depths.forEach((depth, place) => {
    deepest = Math.max(deepest, depth);
    if (fromTheClick[place] < depth) thickness = Math.max(thickness, depth);
  });
  const isInTheBody = thickness >= THICKEST_BULGE * deepest;
  if (isInTheBody) return depths[clicked] >= HEART_DEPTH * deepest ? part : [];

  const radius = Math.min(Math.max(1.5 * thickness, thickness + 2 * FILM_MM), (thickness + deepest) / 2);
  const centres = Uint8Array.from(depths, (depth) => (depth >= radius ? 1 : 0));
  const outsideTheBody = distancesTo(centres, 1, size, scan.mm).map((distance) => distance - radius);
  const isClear = (/** @type {number} */ place) => inside[place] && outsideTheBody[place] > FILM_MM;
  const seeds = [clicked, ...flood([clicked], size, (place) => inside[place] && fromTheClick[place] <= 2 * FILM_MM)];
  let core = flood(seeds, size, isClear);
  if (core.length > LARGEST_BULGE_SHARE * part.length) {
    core = flood(seeds, size, (place) => isClear(place) && fromTheClick[place] <= Math.max(NEAR_THE_CLICK_MM, 2 * thickness));
  }
  const fromTheCore = distancesTo(flagsOf([core, [clicked]], inside.length), 1, size, scan.mm);
  return indices.filter((_, place) => inside[place] && outsideTheBody[place] >= 0 && fromTheCore[place] <= FILM_MM);
}
