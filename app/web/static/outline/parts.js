// Adding or removing a part of the lesion with one click, and measuring the whole.
//
// `hints` comes from the service, on a grid along the template's axes. It says how far the scan differs from its mirror
// image there, with 127 for not at all.
import { AXES } from "../volume.js";
import { flood } from "./shapes.js";

const [NO_DIFFERENCE, LEAST_DIFFERENCE, CLEAR_DIFFERENCE] = [127, 12, 32];
const [NEARBY_MM, SIMILAR_GREY] = [10, 20];

export function removePart(drawing, voxel) {
  const { scan, mask } = drawing;
  for (const index of flood([scan.indexOf(voxel)], scan.size, (index) => mask[index])) drawing.set(index, 0);
}

export function addPart(drawing, hints, voxel) {
  const { scan } = drawing;
  const clicked = hints.voxelAt(scan.placeOf(voxel));
  const difference = hints.holds(clicked) ? hints.data[hints.indexOf(clicked)] - NO_DIFFERENCE : 0;
  const part = Math.abs(difference) < LEAST_DIFFERENCE ? similarNearby(scan, voxel) : differingPart(scan, hints, clicked, difference);
  for (const index of part) drawing.set(index, 1);
}

// All around the click that differs from its mirror image in the same way: clearly, or else nearly as much.
function differingPart(scan, hints, clicked, difference) {
  const least = Math.min(0.6 * Math.abs(difference), CLEAR_DIFFERENCE);
  const differs = (cell) => (hints.data[cell] - NO_DIFFERENCE) * Math.sign(difference) >= least;
  const part = new Uint8Array(hints.data.length);
  for (const cell of flood([hints.indexOf(clicked)], hints.size, differs)) part[cell] = 1;
  const { low, high } = hints.boxAround(part, 2);
  const corners = [0, 1, 2, 3, 4, 5, 6, 7].map((n) => scan.voxelAt(hints.placeOf(AXES.map((axis) => ((n >> axis) & 1 ? high : low)[axis]))));
  const [first, last] = [Math.min, Math.max].map((end) => AXES.map((axis) => end(...corners.map((corner) => corner[axis]))));
  const toHints = mapping(scan, hints);
  return scan.indicesIn(scan.widened({ low: first, high: last }, 0)).filter((index) => {
    const cell = toHints(index);
    return hints.holds(cell) && part[hints.indexOf(cell)];
  });
}

// Where the mirror image tells nothing, as in the midline: what is as bright as the click, close by.
function similarNearby(scan, voxel) {
  const grey = scan.data[scan.indexOf(voxel)];
  const isNear = (index) => Math.hypot(...scan.voxelOf(index).map((value, axis) => (value - voxel[axis]) * scan.mm[axis])) <= NEARBY_MM;
  return flood([scan.indexOf(voxel)], scan.size, (index) => scan.data[index] && Math.abs(scan.data[index] - grey) <= SIMILAR_GREY && isNear(index));
}

// From the index of a voxel of one grid to its place on the other.
function mapping(from, to) {
  const origin = to.voxelAt(from.placeOf([0, 0, 0]));
  const [a, b, c] = AXES.map((axis) => to.voxelAt(from.placeOf([0, 0, 0].with(axis, 1))).map((value, row) => value - origin[row]));
  const [, width, area] = from.strides;
  return (index) => {
    const [x, y, z] = [index % width, Math.floor((index % area) / width), Math.floor(index / area)];
    return [origin[0] + x * a[0] + y * b[0] + z * c[0], origin[1] + x * a[1] + y * b[1] + z * c[1], origin[2] + x * a[2] + y * b[2] + z * c[2]];
  };
}

// The side is judged by the brain's own midline, which need not be the scanner's.
export function measure({ scan, mask }, hints) {
  const [toHints, midline] = [mapping(scan, hints), (hints.size[0] - 1) / 2];
  const perSlice = new Int32Array(scan.size[2]);
  let [count, onTheLeft] = [0, 0];
  for (let index = mask.indexOf(1); index >= 0; index = mask.indexOf(1, index + 1)) {
    count++;
    perSlice[Math.floor(index / scan.strides[2])]++;
    if (toHints(index)[0] < midline) onTheLeft++;
  }
  return { volumeMl: count * scan.voxelMl, leftShare: onTheLeft / count, fullestSlice: perSlice.indexOf(Math.max(...perSlice)) };
}
