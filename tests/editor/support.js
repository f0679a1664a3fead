// Small synthetic images and seeded random numbers, for tests of the editor's logic.
import { History } from "../../app/web/static/outline/logic/history.js";
import { Volume } from "../../app/web/static/outline/logic/volume.js";

// Node 18, which Debian 12 has, lacks this.
Array.prototype.with ??= function (index, value) {
  return this.map((each, place) => (place === index ? value : each));
};

export function volumeOf(size, mm, valueAt) {
  const view = new DataView(new ArrayBuffer(352 + size[0] * size[1] * size[2]));
  view.setFloat32(108, 352, true);
  for (const axis of [0, 1, 2]) {
    view.setInt16(42 + 2 * axis, size[axis], true);
    view.setFloat32(280 + 20 * axis, mm[axis], true);
  }
  const volume = new Volume(view.buffer);
  volume.data.set(volume.data.map((_, index) => valueAt(volume.voxelOf(index))));
  return volume;
}

export function blank(size = [60, 60, 30], mm = [1, 1, 1]) {
  const scan = volumeOf(size, mm, () => 100);
  const cells = new Uint8Array(scan.data.length);
  const history = new History(cells);
  const step = (change) => {
    history.apply(change);
    history.commit();
  };
  return { scan, cells, history, step };
}

export const circle = (u, v, radius) =>
  Array.from({ length: 48 }, (_, n) => [u + radius * Math.cos((n * Math.PI) / 24), v + radius * Math.sin((n * Math.PI) / 24)]);

export const countOn = (scan, cells, slice) => cells.subarray(slice * scan.strides[2], (slice + 1) * scan.strides[2]).filter(Boolean).length;

/** Gives a function that draws whole numbers from `least` to `most`. */
export function seeded(seed) {
  let state = seed + 1;
  return (least, most) => {
    state = (state * 48271) % 2147483647;
    return least + (Math.floor(state / 7) % (most - least + 1));
  };
}
