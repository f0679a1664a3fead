// The 8-bit .nii.gz images that the service writes, with their axes turned to run right, front and up.
import { request } from "./service.js";

const [DIMENSIONS_AT, VOXELS_AT, AFFINE_AT] = [42, 108, 280]; // places in a NIfTI-1 header
const ORDERS = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
export const AXES = [0, 1, 2];

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => AXES.map((i) => a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3]);
const through = async (bytes, stream) => new Response(new Blob(bytes).stream().pipeThrough(stream));

export class Volume {
  constructor(buffer) {
    const view = new DataView(buffer);
    const shape = AXES.map((axis) => view.getInt16(DIMENSIONS_AT + 2 * axis, true));
    const column = (index) => AXES.map((row) => view.getFloat32(AFFINE_AT + 16 * row + 4 * index, true));
    const columns = AXES.map(column);
    const alignment = (order) => AXES.reduce((sum, axis) => sum + Math.abs(columns[order[axis]][axis]) / Math.hypot(...columns[order[axis]]), 0);
    const order = ORDERS.reduce((best, each) => (alignment(each) > alignment(best) ? each : best));
    const signs = AXES.map((axis) => (columns[order[axis]][axis] < 0 ? -1 : 1));
    const fileStrides = [1, shape[0], shape[0] * shape[1]];

    this.size = order.map((axis) => shape[axis]);
    this.strides = [1, this.size[0], this.size[0] * this.size[1]];
    this.steps = AXES.map((axis) => columns[order[axis]].map((value) => value * signs[axis])); // in mm, for each axis
    this.mm = this.steps.map((step) => Math.hypot(...step));
    const corner = AXES.map((axis) => (signs[axis] < 0 ? this.size[axis] - 1 : 0));
    this.origin = column(3).map((value, row) => value - dot(corner, this.steps.map((step) => step[row])));
    const determinant = dot(this.steps[0], cross(this.steps[1], this.steps[2]));
    this.voxelMl = Math.abs(determinant) / 1000;
    this.inverse = AXES.map((axis) => cross(this.steps[(axis + 1) % 3], this.steps[(axis + 2) % 3]).map((value) => value / determinant));

    this.header = new Uint8Array(buffer.slice(0, view.getFloat32(VOXELS_AT, true)));
    this.fileStart = dot(corner, order.map((axis) => fileStrides[axis]));
    this.fileSteps = AXES.map((axis) => signs[axis] * fileStrides[order[axis]]);
    const stored = new Uint8Array(buffer, this.header.length);
    this.data = new Uint8Array(shape[0] * shape[1] * shape[2]);
    this.eachWithFileIndex((index, inFile) => (this.data[index] = stored[inFile]));
  }

  eachWithFileIndex(visit) {
    const [[nx, ny, nz], [dx, dy, dz]] = [this.size, this.fileSteps];
    for (let z = 0, index = 0; z < nz; z++) {
      for (let y = 0; y < ny; y++) {
        for (let x = 0, inFile = this.fileStart + y * dy + z * dz; x < nx; x++, inFile += dx) visit(index++, inFile);
      }
    }
  }

  // Other voxels on this grid, as a .nii.gz laid out exactly as this image's own file.
  async fileOf(data) {
    const stored = new Uint8Array(data.length);
    this.eachWithFileIndex((index, inFile) => (stored[inFile] = data[index]));
    return (await through([this.header, stored], new CompressionStream("gzip"))).blob();
  }

  indexOf = (voxel) => dot(voxel.map(Math.round), this.strides);
  voxelOf = (index) => AXES.map((axis) => Math.floor(index / this.strides[axis]) % this.size[axis]);
  holds = (voxel) => AXES.every((axis) => voxel[axis] > -0.5 && voxel[axis] < this.size[axis] - 0.5);
  placeOf = (voxel) => this.origin.map((value, row) => value + dot(voxel, this.steps.map((step) => step[row])));
  voxelAt = (place) => this.inverse.map((row) => dot(row, place.map((value, axis) => value - this.origin[axis])));

  // The first and last voxel on each axis at which `data` is not 0, widened by a margin. Null if all are 0.
  boxAround(data, marginMm = 0) {
    const [low, high, [nx, ny, nz]] = [[...this.size], [-1, -1, -1], this.size];
    for (let z = 0, index = 0; z < nz; z++) {
      for (let y = 0; y < ny; y++) {
        let [first, last] = [-1, -1];
        for (let x = 0; x < nx; x++) if (data[index++]) first < 0 ? (first = last = x) : (last = x);
        if (first < 0) continue;
        [first, y, z].forEach((value, axis) => (low[axis] = Math.min(low[axis], value)));
        [last, y, z].forEach((value, axis) => (high[axis] = Math.max(high[axis], value)));
      }
    }
    return high[0] < 0 ? null : this.widened({ low, high }, marginMm);
  }

  widened({ low, high }, marginMm) {
    return {
      low: AXES.map((axis) => Math.max(Math.floor(low[axis] - marginMm / this.mm[axis]), 0)),
      high: AXES.map((axis) => Math.min(Math.ceil(high[axis] + marginMm / this.mm[axis]), this.size[axis] - 1)),
    };
  }

  // The index of each voxel in the box, with the first axis running fastest.
  indicesIn({ low, high }) {
    const indices = new Int32Array(AXES.reduce((count, axis) => count * Math.max(high[axis] - low[axis] + 1, 0), 1));
    for (let z = low[2], n = 0; z <= high[2]; z++) {
      for (let y = low[1]; y <= high[1]; y++) {
        for (let x = low[0]; x <= high[0]; x++) indices[n++] = x + y * this.strides[1] + z * this.strides[2];
      }
    }
    return indices;
  }
}

// Null if the service answers with nothing.
export async function fetchVolume(url) {
  const packed = await (await request("GET", url)).blob();
  return packed.size ? new Volume(await (await through([packed], new DecompressionStream("gzip"))).arrayBuffer()) : null;
}
