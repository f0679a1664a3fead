// The mask that is being edited, with the steps that can be undone. Every change goes through `set`.
import { AXES } from "../volume.js";
import { signedDistances } from "./shapes.js";

const WIDEST_MARGIN_MM = 8;

export class Drawing {
  #steps = []; // each is the list of the voxels that it flipped
  #open = [];
  #resizing = null;

  constructor(scan, mask) {
    Object.assign(this, { scan, mask });
  }

  set(index, value) {
    if (this.mask[index] === value) return;
    this.mask[index] = value;
    this.#open.push(index);
  }

  // Ends a step. Gives whether it changed anything.
  commit() {
    const hasChanged = this.#open.length > 0;
    if (hasChanged) this.#steps.push(Int32Array.from(this.#open));
    [this.#open, this.#resizing] = [[], null];
    return hasChanged;
  }

  get canUndo() {
    return this.#steps.length > 0 || this.#open.length > 0;
  }

  undo() {
    this.commit();
    for (const index of this.#steps.pop() ?? []) this.mask[index] ^= 1;
  }

  replaceWith(mask) {
    mask.forEach((value, index) => this.set(index, value));
  }

  // Moves the edge by so many mm from where it was at the last commit, so that the slider can go back without loss.
  resize(marginMm) {
    const { scan, mask } = this;
    if (!this.#resizing) {
      const box = scan.boxAround(mask, WIDEST_MARGIN_MM);
      if (!box) return;
      const indices = scan.indicesIn(box);
      const size = AXES.map((axis) => box.high[axis] - box.low[axis] + 1);
      this.#resizing = { indices, distances: signedDistances(Uint8Array.from(indices, (index) => mask[index]), size, scan.mm) };
    }
    const { indices, distances } = this.#resizing;
    for (const index of this.#open.splice(0)) mask[index] ^= 1;
    const reach = Math.abs(marginMm) + 0.01;
    indices.forEach((index, cell) => {
      if (Math.abs(distances[cell]) > reach) return;
      if (marginMm < 0) this.set(index, 0);
      else if (marginMm > 0 && scan.data[index]) this.set(index, 1); // never beyond what the scan shows
    });
  }
}
