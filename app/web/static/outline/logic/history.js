// @ts-check
// Applies changes to the cells, and takes them back. Nothing else ever writes to the cells.

/** @typedef {import("./cells.js").Change} Change */

export class History {
  /** @type {Change[][]} */
  #done = [];
  /** @type {Change[][]} */
  #undone = [];
  /** @type {Change[]} The step that is under way, such as the dabs of one stroke. */
  #open = [];

  /** @param {Uint8Array} cells */
  constructor(cells) {
    this.cells = cells;
  }

  get canUndo() {
    return this.#done.length > 0 || this.#open.length > 0;
  }

  get canRedo() {
    return this.#undone.length > 0 && this.#open.length === 0;
  }

  /** @param {Change} change */
  apply(change) {
    if (!change.indices.length) return;
    this.#write(change.indices, change.after);
    this.#open.push(change);
  }

  /** Ends the step that is under way. */
  commit() {
    if (!this.#open.length) return;
    this.#done.push(this.#open);
    this.#open = [];
    this.#undone = [];
  }

  /** Takes back the step that is under way, as if it had never begun. */
  cancel() {
    this.#revert(this.#open);
    this.#open = [];
  }

  undo() {
    this.commit();
    const step = this.#done.pop();
    if (!step) return;
    this.#revert(step);
    this.#undone.push(step);
  }

  redo() {
    this.commit();
    const step = this.#undone.pop();
    if (!step) return;
    for (const change of step) this.#write(change.indices, change.after);
    this.#done.push(step);
  }

  /** @param {Change[]} step */
  #revert(step) {
    for (const change of [...step].reverse()) this.#write(change.indices, change.before);
  }

  /**
   * @param {number[]} indices
   * @param {number[]} values
   */
  #write(indices, values) {
    for (let n = 0; n < indices.length; n++) this.cells[indices[n]] = values[n];
  }
}
