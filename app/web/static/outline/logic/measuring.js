// @ts-check
// What the editor says about the drawing: its size, its side, and which slices were drawn on or filled in.
import { DRAWN, FILLED, forEachMarked, Slices } from "./cells.js";
import { AXES } from "./volume.js";

/** @typedef {import("./volume.js").Volume} Volume */
/** @typedef {"drawn" | "filled in" | "marked" | null} SliceMark */

/**
 * The side is judged by the brain's own midline, which `hints` has, and which need not be the scanner's.
 * @param {Volume} scan
 * @param {Uint8Array} cells
 * @param {Volume} hints
 */
export function measure(scan, cells, hints) {
  const toHints = scan.mappingTo(hints);
  const [atOrigin] = toHints(0);
  const [perX, perY, perZ] = scan.strides.map((stride) => toHints(stride)[0] - atOrigin);
  const midline = (hints.size[0] - 1) / 2;
  const [width, height] = scan.size;
  const bits = scan.size.map((length) => new Uint8Array(length));
  let [count, onTheLeft] = [0, 0];
  forEachMarked(cells, (index) => {
    count++;
    const row = Math.floor(index / width);
    const x = index - row * width;
    const z = Math.floor(row / height);
    const y = row - z * height;
    if (atOrigin + x * perX + y * perY + z * perZ < midline) onTheLeft++;
    bits[0][x] |= cells[index];
    bits[1][y] |= cells[index];
    bits[2][z] |= cells[index];
  });
  const marks = AXES.map((axis) => Array.from(bits[axis], (ofSlice) => markOf(ofSlice, axis)));
  return { volumeMl: count * scan.voxelMl, leftShare: onTheLeft / count, marks };
}

/**
 * @param {number} bits
 * @param {number} axis
 * @returns {SliceMark}
 */
export function markOf(bits, axis) {
  if (bits & DRAWN[axis]) return "drawn";
  if (bits & FILLED[axis]) return "filled in";
  return bits ? "marked" : null;
}

/** @param {{ volumeMl: number, leftShare: number }} measured */
export function sizeAndSide({ volumeMl, leftShare }) {
  if (!volumeMl) return "Nothing is marked yet";
  const size = `${volumeMl >= 10 ? Math.round(volumeMl) : Number(volumeMl.toPrecision(2))} mL`;
  const left = Math.round(100 * leftShare);
  if (left === 100 || left === 0) return `${size}, ${left ? "left" : "right"} hemisphere`;
  return `${size}, ${left}% left, ${100 - left}% right`;
}

/**
 * The voxel to open the editor on: the marked one nearest to the middle of the lesion's largest axial slice.
 * @param {Volume} scan
 * @param {Uint8Array} cells
 */
export function heartOf(scan, cells) {
  const perSlice = new Int32Array(scan.size[2]);
  forEachMarked(cells, (index) => perSlice[Math.floor(index / scan.strides[2])]++);
  const slice = perSlice.indexOf(Math.max(...perSlice));
  const axial = new Slices(scan, 2);
  /** @type {number[][]} */
  const marked = [];
  forEachMarked(axial.read(cells, slice), (place) => marked.push(scan.voxelOf(axial.indexOf(place, slice))));
  if (!marked.length) return null;
  const middle = AXES.map((axis) => marked.reduce((sum, voxel) => sum + voxel[axis], 0) / marked.length);
  return marked.reduce((best, voxel) => (scan.millimetresBetween(voxel, middle) < scan.millimetresBetween(best, middle) ? voxel : best));
}
