// @ts-check
// The drawing as the page works on it, step by step. It tells the page when a step begins, and when the cells change.
import { changeTo } from "./logic/cells.js";
import { History } from "./logic/history.js";
import { margins } from "./logic/margin.js";

/** @typedef {import("./logic/cells.js").Change} Change */

export class Drawing {
  /** @type {((marginMm: number) => Change) | null} Set for as long as the margin is being tried out. */
  #changeForMargin = null;
  onBegin = () => {};
  onChange = () => {};

  /**
   * @param {import("./logic/volume.js").Volume} scan
   * @param {Uint8Array} cells
   */
  constructor(scan, cells) {
    this.scan = scan;
    this.cells = cells;
    this.history = new History(cells);
  }

  beginStep() {
    this.history.commit();
    this.#changeForMargin = null;
    this.onBegin();
  }

  /** @param {Change} change */
  apply(change) {
    this.history.apply(change);
  }

  endStep() {
    this.history.commit();
    this.onChange();
  }

  cancelStep() {
    this.history.cancel();
    this.onChange();
  }

  /** @param {Change} change */
  step(change) {
    this.beginStep();
    this.apply(change);
    this.endStep();
  }

  /** @param {Uint8Array} wanted */
  replaceWith(wanted) {
    this.step(changeTo(this.cells, wanted));
  }

  /**
   * Each margin takes the place of the one before it, and the last one becomes a single step.
   * @param {number} marginMm
   */
  tryMargin(marginMm) {
    this.history.cancel();
    this.#changeForMargin ??= margins(this.scan, this.cells);
    this.apply(this.#changeForMargin(marginMm));
    this.onChange();
  }

  /** @param {"undo" | "redo"} direction */
  travel(direction) {
    this.beginStep();
    this.history[direction]();
    this.onChange();
  }
}
