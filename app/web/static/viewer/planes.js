// @ts-check
// A scan with its mask in three planes, on plain canvases, since many hospital desktops have no WebGL.
import { findAll } from "../dom.js";
import { AXES } from "../outline/logic/volume.js";
import { followConvention } from "./convention.js";
import { followGestures } from "./gestures.js";
import { greysFor } from "./pictures.js";
import { View } from "./view.js";

/**
 * @typedef {object} Stroke What a tool does from the press of the pointer on. Points are in the plane's voxels.
 * @property {(point: number[]) => void} [drag]
 * @property {() => void} [end]
 * @property {() => void} [cancel] Leaves everything as it was before the press.
 */
/**
 * @typedef {object} Tool
 * @property {(view: View, point: number[]) => Stroke} begin
 * @property {(view: View) => Path2D | null} [guide] A thin line to show over the plane.
 */

/** @type {Tool} Moves the crosshair. */
export const LOOK = {
  begin(view, point) {
    const { planes } = view;
    const { crosshair } = planes;
    const drag = (/** @type {number[]} */ to) => planes.moveTo(view.voxelAt(to));
    drag(point);
    return { drag, cancel: () => planes.moveTo(crosshair) };
  },
};

export class Planes {
  showsMask = true;
  showsMarks = false;
  isRadiological = false;
  opacity = 0.3;
  greys = greysFor(127.5, 255);
  tool = LOOK;
  /** @type {Stroke | null} */
  stroke = null;
  onMove = () => {};

  /**
   * @param {HTMLElement} container
   * @param {import("../outline/logic/volume.js").Volume} scan
   * @param {Uint8Array} cells
   */
  constructor(container, scan, cells) {
    this.scan = scan;
    this.cells = cells;
    // The box also holds the mask, so that no marked voxel is out of reach.
    const shown = scan.data.map((value, index) => value | cells[index]);
    this.box = scan.boxAround(shown, 4) ?? { low: [0, 0, 0], high: scan.size.map((length) => length - 1) };
    this.crosshair = AXES.map((axis) => Math.round((this.box.low[axis] + this.box.high[axis]) / 2));
    this.views = findAll(".plane", HTMLElement, container).map((frame) => new View(frame, this));
    for (const view of this.views) this.#attach(view);
    followConvention((isRadiological) => {
      this.isRadiological = isRadiological;
      for (const { axis, frame } of this.views) frame.classList.toggle("reversed", isRadiological && axis === 0);
      this.draw();
    });
    this.moveTo(this.crosshair);
    container.dataset.ready = "true";
  }

  /** @param {View} view */
  #attach(view) {
    const { axis, canvas, frame, slider } = view;
    slider.min = String(this.box.low[axis]);
    slider.max = String(this.box.high[axis]);
    slider.addEventListener("input", () => this.showSlice(axis, slider.valueAsNumber));
    frame.querySelector("button")?.addEventListener("click", () => {
      for (const other of this.views) other.frame.classList.toggle("main", other === view);
    });
    followGestures(view);
    new ResizeObserver(() => view.draw()).observe(canvas);
  }

  get mainView() {
    return this.views.find(({ frame }) => frame.classList.contains("main")) ?? this.views[0];
  }

  /** @param {number[]} voxel */
  moveTo(voxel) {
    const { low, high } = this.box;
    const before = this.crosshair;
    this.crosshair = AXES.map((axis) => Math.min(Math.max(Math.round(voxel[axis]), low[axis]), high[axis]));
    for (const view of this.views) {
      view.slider.valueAsNumber = view.slice;
      if (view.slice === before[view.axis]) view.drawOverlay();
      else view.draw();
    }
    this.onMove();
  }

  /**
   * @param {number} axis
   * @param {number} slice
   */
  showSlice(axis, slice) {
    this.moveTo(this.crosshair.with(axis, slice));
  }

  draw() {
    for (const view of this.views) view.draw();
  }

  /**
   * @param {View} view
   * @param {number[]} point
   */
  beginStroke(view, point) {
    this.cancelStroke();
    this.stroke = this.tool.begin(view, point);
  }

  endStroke() {
    const { stroke } = this;
    this.stroke = null;
    stroke?.end?.();
  }

  cancelStroke() {
    const { stroke } = this;
    this.stroke = null;
    stroke?.cancel?.();
  }
}
