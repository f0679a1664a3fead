// @ts-check
// The drawing is one byte for each voxel, called its cell. The cells are all of the editor's state, and the screen
// shows every bit of them. A tool is a function from the cells to a `Change`, and alters nothing itself.

/** @typedef {{ size: number[], mm: number[], strides: number[] }} Grid */
/** @typedef {{ indices: number[], before: number[], after: number[] }} Change */

// A cell is 0, or has this bit and perhaps some of the next two kinds.
export const LESION = 1;
// For each axis: a person drew this voxel on a slice across that axis, or it was filled in between two such slices.
export const DRAWN = [2, 4, 8];
export const FILLED = [16, 32, 64];
// For the plane across each axis: the axes that run to the right and upwards in its picture.
export const IN_PLANE = [
  [1, 2],
  [0, 2],
  [0, 1],
];

/** @returns {Change} */
export const noChange = () => ({ indices: [], before: [], after: [] });

/**
 * Adds one voxel's new value to a change, unless it has that value already.
 * @param {Change} change
 * @param {Uint8Array} cells
 * @param {number} index
 * @param {number} value
 */
export function note(change, cells, index, value) {
  if (cells[index] === value) return;
  change.indices.push(index);
  change.before.push(cells[index]);
  change.after.push(value);
}

/**
 * The change that turns the cells into others.
 * @param {Uint8Array} cells
 * @param {Uint8Array} wanted
 */
export function changeTo(cells, wanted) {
  const change = noChange();
  for (let index = 0; index < cells.length; index++) note(change, cells, index, wanted[index]);
  return change;
}

/** @param {Uint8Array} cells */
export const maskOf = (cells) => cells.map((cell) => cell & LESION);

/** The slices across one axis, as small grids of their own. */
export class Slices {
  /**
   * @param {Grid} grid
   * @param {number} axis
   */
  constructor(grid, axis) {
    this.axis = axis;
    this.count = grid.size[axis];
    this.apartMm = grid.mm[axis];
    this.size = IN_PLANE[axis].map((each) => grid.size[each]);
    this.mm = IN_PLANE[axis].map((each) => grid.mm[each]);
    this.strides = [...IN_PLANE[axis], axis].map((each) => grid.strides[each]);
    this.area = this.size[0] * this.size[1];
  }

  /**
   * The voxel's index of a place on a slice.
   * @param {number} place
   * @param {number} slice
   */
  indexOf(place, slice) {
    const [across, upwards, deeper] = this.strides;
    return (place % this.size[0]) * across + Math.floor(place / this.size[0]) * upwards + slice * deeper;
  }

  /**
   * A copy of one slice's values.
   * @param {Uint8Array} values
   * @param {number} slice
   */
  read(values, slice) {
    const [width, height] = this.size;
    const [across, upwards, deeper] = this.strides;
    const plane = new Uint8Array(this.area);
    for (let v = 0, place = 0; v < height; v++) {
      for (let u = 0, index = v * upwards + slice * deeper; u < width; u++, index += across) plane[place++] = values[index];
    }
    return plane;
  }

  /**
   * Whether any cell of a slice has one of these bits.
   * @param {Uint8Array} cells
   * @param {number} slice
   * @param {number} bits
   */
  has(cells, slice, bits) {
    const [width, height] = this.size;
    const [across, upwards, deeper] = this.strides;
    for (let v = 0; v < height; v++) {
      for (let u = 0, index = v * upwards + slice * deeper; u < width; u++, index += across) if (cells[index] & bits) return true;
    }
    return false;
  }

  /**
   * Adds to a change whatever turns one slice into this plane.
   * @param {Change} change
   * @param {Uint8Array} cells
   * @param {number} slice
   * @param {Uint8Array} plane
   */
  write(change, cells, slice, plane) {
    const before = this.read(cells, slice);
    for (let place = 0; place < plane.length; place++) {
      if (plane[place] !== before[place]) note(change, cells, this.indexOf(place, slice), plane[place]);
    }
  }
}

/**
 * Calls back for each marked voxel. Most of a head is unmarked, so it looks at four cells at a time.
 * @param {Uint8Array} cells
 * @param {(index: number) => void} visit
 */
export function forEachMarked(cells, visit) {
  const words = new Uint32Array(cells.buffer, cells.byteOffset, cells.length >> 2);
  for (let word = 0; word <= words.length; word++) {
    if (word < words.length && !words[word]) continue;
    for (let index = 4 * word; index < 4 * word + 4; index++) if (cells[index]) visit(index);
  }
}
