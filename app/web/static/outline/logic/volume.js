// @ts-check
// The 8-bit NIfTI images that the service writes, with their axes turned to run right, front and up.

/** @typedef {{ low: number[], high: number[] }} Box The first and the last voxel along each axis. */

const [DIMENSIONS_AT, VOXELS_AT, DESCRIPTION_AT, AFFINE_AT] = [42, 108, 148, 280]; // places in a NIfTI-1 header
const DESCRIPTION_BYTES = 80;
const ORDERS = [
  [0, 1, 2],
  [0, 2, 1],
  [1, 0, 2],
  [1, 2, 0],
  [2, 0, 1],
  [2, 1, 0],
];
export const AXES = [0, 1, 2];

/** @type {(a: number[], b: number[]) => number} */
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
/** @type {(a: number[], b: number[]) => number[]} */
const cross = (a, b) => AXES.map((i) => a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3]);

export class Volume {
  /** @param {ArrayBuffer} buffer A whole .nii file. */
  constructor(buffer) {
    const view = new DataView(buffer);
    const shape = AXES.map((axis) => view.getInt16(DIMENSIONS_AT + 2 * axis, true));
    const column = (/** @type {number} */ index) => AXES.map((row) => view.getFloat32(AFFINE_AT + 16 * row + 4 * index, true));
    const columns = AXES.map(column);
    const alignment = (/** @type {number[]} */ order) =>
      AXES.reduce((sum, axis) => sum + Math.abs(columns[order[axis]][axis]) / Math.hypot(...columns[order[axis]]), 0);
    const order = ORDERS.reduce((best, each) => (alignment(each) > alignment(best) ? each : best));
    const signs = AXES.map((axis) => (columns[order[axis]][axis] < 0 ? -1 : 1));
    const fileStrides = order.map((axis) => [1, shape[0], shape[0] * shape[1]][axis]);
    const steps = AXES.map((axis) => columns[order[axis]].map((value) => value * signs[axis]));
    const size = order.map((axis) => shape[axis]);
    const corner = AXES.map((axis) => (signs[axis] < 0 ? size[axis] - 1 : 0));
    const determinant = dot(steps[0], cross(steps[1], steps[2]));

    this.size = size;
    this.strides = [1, size[0], size[0] * size[1]];
    this.mm = steps.map((step) => Math.hypot(...step));
    this.voxelMl = Math.abs(determinant) / 1000;
    // The rows of the matrix from voxels to millimetres, and of its inverse.
    this.rows = AXES.map((row) => steps.map((step) => step[row]));
    this.inverse = AXES.map((axis) => cross(steps[(axis + 1) % 3], steps[(axis + 2) % 3]).map((value) => value / determinant));
    this.origin = column(3).map((value, row) => value - dot(corner, this.rows[row]));

    this.header = new Uint8Array(buffer.slice(0, view.getFloat32(VOXELS_AT, true)));
    this.isHounsfield = new TextDecoder().decode(this.header.subarray(DESCRIPTION_AT, DESCRIPTION_AT + DESCRIPTION_BYTES)).startsWith("CT,");
    this.fileStart = dot(corner, fileStrides);
    this.fileSteps = AXES.map((axis) => signs[axis] * fileStrides[axis]);
    const stored = new Uint8Array(buffer, this.header.length);
    const data = new Uint8Array(shape[0] * shape[1] * shape[2]);
    this.#eachWithFileIndex((index, inFile) => {
      data[index] = stored[inFile];
    });
    this.data = data;
  }

  /** @param {(index: number, inFile: number) => void} visit */
  #eachWithFileIndex(visit) {
    const [nx, ny, nz] = this.size;
    const [dx, dy, dz] = this.fileSteps;
    for (let z = 0, index = 0; z < nz; z++) {
      for (let y = 0; y < ny; y++) {
        for (let x = 0, inFile = this.fileStart + y * dy + z * dz; x < nx; x++, inFile += dx) visit(index++, inFile);
      }
    }
  }

  /**
   * Other voxels on this grid, as a .nii file that is laid out exactly as this image's own.
   * @param {Uint8Array} data
   */
  fileOf(data) {
    const file = new Uint8Array(this.header.length + data.length);
    file.set(this.header);
    file.fill(0, DESCRIPTION_AT, DESCRIPTION_AT + DESCRIPTION_BYTES);
    const stored = file.subarray(this.header.length);
    this.#eachWithFileIndex((index, inFile) => {
      stored[inFile] = data[index];
    });
    return file;
  }

  /** @param {number[]} voxel */
  indexOf(voxel) {
    return dot(voxel.map(Math.round), this.strides);
  }

  /** @param {number} index */
  voxelOf(index) {
    return AXES.map((axis) => Math.floor(index / this.strides[axis]) % this.size[axis]);
  }

  /** @param {number[]} voxel */
  holds(voxel) {
    return AXES.every((axis) => voxel[axis] > -0.5 && voxel[axis] < this.size[axis] - 0.5);
  }

  /**
   * Where a voxel lies in the scanner, in mm.
   * @param {number[]} voxel
   */
  placeOf(voxel) {
    return this.origin.map((value, row) => value + dot(voxel, this.rows[row]));
  }

  /** @param {number[]} place */
  voxelAt(place) {
    const fromOrigin = place.map((value, axis) => value - this.origin[axis]);
    return this.inverse.map((row) => dot(row, fromOrigin));
  }

  /**
   * @param {number[]} first
   * @param {number[]} second
   */
  millimetresBetween(first, second) {
    return Math.hypot(...AXES.map((axis) => (first[axis] - second[axis]) * this.mm[axis]));
  }

  /**
   * A function from the index of a voxel here to its place on the other image's grid.
   * @param {Volume} other
   * @returns {(index: number) => number[]}
   */
  mappingTo(other) {
    const origin = other.voxelAt(this.placeOf([0, 0, 0]));
    const [a, b, c] = AXES.map((axis) => other.voxelAt(this.placeOf([0, 0, 0].with(axis, 1))).map((value, row) => value - origin[row]));
    const [, width, area] = this.strides;
    return (index) => {
      const x = index % width;
      const y = Math.floor((index % area) / width);
      const z = Math.floor(index / area);
      return [origin[0] + x * a[0] + y * b[0] + z * c[0], origin[1] + x * a[1] + y * b[1] + z * c[1], origin[2] + x * a[2] + y * b[2] + z * c[2]];
    };
  }

  /**
   * The box in which `data` is not 0, widened by a margin. Null if all of it is 0.
   * @param {Uint8Array} data
   * @param {number} marginMm
   */
  boxAround(data, marginMm) {
    const [nx, ny, nz] = this.size;
    const [low, high] = [[...this.size], [-1, -1, -1]];
    for (let z = 0, index = 0; z < nz; z++) {
      for (let y = 0; y < ny; y++) {
        let first = -1;
        let last = -1;
        for (let x = 0; x < nx; x++) {
          if (!data[index++]) continue;
          if (first < 0) first = x;
          last = x;
        }
        if (first < 0) continue;
        for (const axis of AXES) {
          low[axis] = Math.min(low[axis], [first, y, z][axis]);
          high[axis] = Math.max(high[axis], [last, y, z][axis]);
        }
      }
    }
    return high[0] < 0 ? null : this.widened({ low, high }, marginMm);
  }

  /**
   * @param {Box} box
   * @param {number} marginMm
   * @returns {Box}
   */
  widened({ low, high }, marginMm) {
    return {
      low: AXES.map((axis) => Math.max(Math.floor(low[axis] - marginMm / this.mm[axis]), 0)),
      high: AXES.map((axis) => Math.min(Math.ceil(high[axis] + marginMm / this.mm[axis]), this.size[axis] - 1)),
    };
  }

  /**
   * A box as a grid of its own: its size, and the index here of each of its voxels.
   * @param {Box} box
   */
  inside({ low, high }) {
    const size = AXES.map((axis) => Math.max(high[axis] - low[axis] + 1, 0));
    const indices = new Int32Array(size[0] * size[1] * size[2]);
    for (let z = low[2], n = 0; z <= high[2]; z++) {
      for (let y = low[1]; y <= high[1]; y++) {
        for (let x = low[0]; x <= high[0]; x++) indices[n++] = x + y * this.strides[1] + z * this.strides[2];
      }
    }
    return { indices, size };
  }
}
