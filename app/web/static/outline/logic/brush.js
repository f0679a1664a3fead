// @ts-check
// The brush and the eraser. They change the voxels under them, on one slice, and nothing else.
import { DRAWN, FILLED, LESION, noChange, note, Slices } from "./cells.js";
import { islandsOf } from "./shapes.js";

/**
 * The places on a slice that a round tip covers on its way. The one under its very middle always counts.
 * @param {Slices} slices
 * @param {number[]} from
 * @param {number[]} to
 * @param {number} radiusMm
 */
function placesUnder({ size, mm }, from, to, radiusMm) {
  const [du, dv] = [(to[0] - from[0]) * mm[0], (to[1] - from[1]) * mm[1]];
  const [[firstU, lastU], [firstV, lastV]] = [0, 1].map((each) => [
    Math.max(Math.floor(Math.min(from[each], to[each]) - radiusMm / mm[each]), 0),
    Math.min(Math.ceil(Math.max(from[each], to[each]) + radiusMm / mm[each]), size[each] - 1),
  ]);
  const places = [];
  for (let v = firstV; v <= lastV; v++) {
    for (let u = firstU; u <= lastU; u++) {
      const [x, y] = [(u - from[0]) * mm[0], (v - from[1]) * mm[1]];
      const along = Math.min(Math.max((x * du + y * dv) / (du * du + dv * dv || 1), 0), 1);
      const [offU, offV] = [x - along * du, y - along * dv];
      const isUnderTheMiddle = Math.abs(offU) < mm[0] / 2 && Math.abs(offV) < mm[1] / 2;
      if (isUnderTheMiddle || Math.hypot(offU, offV) <= radiusMm) places.push(u + v * size[0]);
    }
  }
  return places;
}

/**
 * One straight piece of a stroke. The island that it touches up counts as drawn, so that no contour fills over it.
 * @param {import("./cells.js").Grid} grid
 * @param {Uint8Array} cells
 * @param {{ axis: number, slice: number, from: number[], to: number[], widthMm: number, erases: boolean }} stroke
 */
export function brush(grid, cells, { axis, slice, from, to, widthMm, erases }) {
  const slices = new Slices(grid, axis);
  const change = noChange();
  const plane = slices.read(cells, slice);
  const touched = new Set(placesUnder(slices, from, to, widthMm / 2).filter((place) => Boolean(plane[place]) === erases));
  if (!touched.size) return change;
  for (const place of touched) plane[place] = LESION;
  for (const island of islandsOf(plane, slices.size)) {
    if (!island.some((place) => touched.has(place))) continue;
    for (const place of island) {
      const value = erases && touched.has(place) ? 0 : (plane[place] & ~FILLED[axis]) | DRAWN[axis];
      note(change, cells, slices.indexOf(place, slice), value);
    }
  }
  return change;
}
