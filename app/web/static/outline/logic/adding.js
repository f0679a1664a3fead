// @ts-check
// Adds a part of the lesion with one click.
//
// `hints` comes from the service, on a grid along the template's axes. It says how far the scan differs from its mirror
// image there, with 127 for not at all.
import { LESION, noChange, note } from "./cells.js";
import { flagsOf, flood } from "./shapes.js";
import { AXES } from "./volume.js";

/** @typedef {import("./volume.js").Volume} Volume */

const [NO_DIFFERENCE, LEAST_DIFFERENCE, CLEAR_DIFFERENCE] = [127, 12, 32];
const [NEARBY_MM, SIMILAR_GREY] = [10, 20];

/**
 * @param {Volume} scan
 * @param {Uint8Array} cells
 * @param {Volume} hints
 * @param {number[]} voxel
 */
export function addPart(scan, cells, hints, voxel) {
  const clicked = hints.voxelAt(scan.placeOf(voxel));
  const difference = hints.holds(clicked) ? hints.data[hints.indexOf(clicked)] - NO_DIFFERENCE : 0;
  const isTelling = Math.abs(difference) >= LEAST_DIFFERENCE;
  const change = noChange();
  for (const index of isTelling ? differingPart(scan, hints, clicked, difference) : similarNearby(scan, voxel)) {
    if (!cells[index]) note(change, cells, index, LESION);
  }
  return change;
}

/**
 * All around the click that differs from its mirror image in the same way: clearly, or else nearly as much.
 * @param {Volume} scan
 * @param {Volume} hints
 * @param {number[]} clicked
 * @param {number} difference
 */
function differingPart(scan, hints, clicked, difference) {
  const least = Math.min(0.6 * Math.abs(difference), CLEAR_DIFFERENCE);
  const differs = (/** @type {number} */ cell) => (hints.data[cell] - NO_DIFFERENCE) * Math.sign(difference) >= least;
  const part = flagsOf([flood([hints.indexOf(clicked)], hints.size, differs)], hints.data.length);
  const box = hints.boxAround(part, 2);
  if (!box) return [];
  const corners = [0, 1, 2, 3, 4, 5, 6, 7].map((n) => AXES.map((axis) => ((n >> axis) & 1 ? box.high : box.low)[axis]));
  const onTheScan = corners.map((corner) => scan.voxelAt(hints.placeOf(corner)));
  const [low, high] = [Math.min, Math.max].map((end) => AXES.map((axis) => end(...onTheScan.map((corner) => corner[axis]))));
  const toHints = scan.mappingTo(hints);
  return scan.inside(scan.widened({ low, high }, 0)).indices.filter((index) => {
    const cell = toHints(index);
    return hints.holds(cell) && part[hints.indexOf(cell)];
  });
}

/**
 * Where the mirror image tells nothing, as in the midline: what is as bright as the click, close by.
 * @param {Volume} scan
 * @param {number[]} voxel
 */
function similarNearby(scan, voxel) {
  const grey = scan.data[scan.indexOf(voxel)];
  return flood([scan.indexOf(voxel)], scan.size, (index) => {
    const isSimilar = scan.data[index] && Math.abs(scan.data[index] - grey) <= SIMILAR_GREY;
    return isSimilar && scan.millimetresBetween(scan.voxelOf(index), voxel) <= NEARBY_MM;
  });
}
