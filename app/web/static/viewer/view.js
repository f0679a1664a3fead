// @ts-check
// One of the three planes: where its voxels lie on the canvas, and how it is painted.
import { find } from "../dom.js";
import { IN_PLANE, Slices } from "../outline/logic/cells.js";
import { markOf } from "../outline/logic/measuring.js";
import { drawGreys, shapeOf } from "./pictures.js";

const COLOURS = { area: "#ff7a1a", crosshair: "rgba(90, 200, 255, .75)", guide: "#fff" };
export const EDGE_COLOURS = { drawn: "#ffe066", "filled in": "#6ee7b7", marked: "#ff9a4d" };
const GREATEST_ZOOM = 16;

/** @param {HTMLCanvasElement} canvas */
const penOf = (canvas) => /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d", { alpha: false }));

export class View {
  zoom = 1;
  /** @type {number[] | null} Where the pointer is, in the plane's voxels. */
  pointer = null;
  #isDue = false;
  // The slice with its mask. It is kept, since most frames move only the crosshair or the pointer.
  #backdrop = document.createElement("canvas");
  #isBackdropStale = true;

  /**
   * @param {HTMLElement} frame
   * @param {import("./planes.js").Planes} planes
   */
  constructor(frame, planes) {
    this.frame = frame;
    this.planes = planes;
    this.axis = Number(frame.dataset.axis);
    this.slices = new Slices(planes.scan, this.axis);
    this.canvas = find("canvas", HTMLCanvasElement, frame);
    this.slider = find("input", HTMLInputElement, frame);
    this.picture = document.createElement("canvas");
    [this.picture.width, this.picture.height] = this.slices.size;
    this.middle = this.#middleOfTheHead();
  }

  get slice() {
    return this.planes.crosshair[this.axis];
  }

  get isMirrored() {
    return this.planes.isRadiological && this.axis !== 0;
  }

  #middleOfTheHead() {
    const { low, high } = this.planes.box;
    return IN_PLANE[this.axis].map((each) => (low[each] + high[each]) / 2);
  }

  /** The one place that relates voxels to the canvas's pixels, for the picture and for the pointer alike. */
  get toCanvas() {
    const { low, high } = this.planes.box;
    const { clientWidth, clientHeight } = this.canvas;
    const { mm } = this.slices;
    const spans = IN_PLANE[this.axis].map((each, n) => (high[each] - low[each] + 1) * mm[n]);
    const scale = this.zoom * Math.min(clientWidth / spans[0], clientHeight / spans[1]);
    const [dx, dy] = [scale * mm[0] * (this.isMirrored ? -1 : 1), -scale * mm[1]];
    return new DOMMatrix([dx, 0, 0, dy, clientWidth / 2 - dx * this.middle[0], clientHeight / 2 - dy * this.middle[1]]);
  }

  /**
   * The place in the plane, in voxels, that lies under a place in the window.
   * @param {{ clientX: number, clientY: number }} at
   */
  pointAt({ clientX, clientY }) {
    const { left, top } = this.canvas.getBoundingClientRect();
    const { x, y } = this.toCanvas.inverse().transformPoint({ x: clientX - left, y: clientY - top });
    return [x, y];
  }

  /** @param {number[]} point */
  voxelAt([u, v]) {
    const [across, upwards] = IN_PLANE[this.axis];
    return this.planes.crosshair.with(across, u).with(upwards, v);
  }

  get crosshairPoint() {
    return IN_PLANE[this.axis].map((each) => this.planes.crosshair[each]);
  }

  /**
   * Moves the picture so that what lay at one point comes to lie at the other. The head stays in sight.
   * @param {number[]} from
   * @param {number[]} to
   */
  pan(from, to) {
    const { low, high } = this.planes.box;
    this.middle = IN_PLANE[this.axis].map((each, n) => Math.min(Math.max(this.middle[n] + from[n] - to[n], low[each]), high[each]));
    this.draw();
  }

  /**
   * @param {number} factor
   * @param {number[]} fixed The point that stays where it is.
   */
  zoomBy(factor, fixed) {
    const zoom = Math.min(Math.max(this.zoom * factor, 1), GREATEST_ZOOM);
    const kept = this.zoom / zoom;
    this.middle = zoom === 1 ? this.#middleOfTheHead() : this.middle.map((value, n) => fixed[n] + (value - fixed[n]) * kept);
    this.zoom = zoom;
    this.draw();
  }

  draw() {
    this.#isBackdropStale = true;
    this.drawOverlay();
  }

  /** For when the slice and its mask are as they were. */
  drawOverlay() {
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      this.#paint();
    });
  }

  #paint() {
    const { canvas } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((length) => Math.max(Math.round(length * devicePixelRatio), 1));
    if (canvas.width !== width || canvas.height !== height) {
      for (const each of [canvas, this.#backdrop]) Object.assign(each, { width, height });
      this.#isBackdropStale = true;
    }
    if (this.#isBackdropStale) this.#paintBackdrop();
    const pen = penOf(canvas);
    pen.resetTransform();
    pen.drawImage(this.#backdrop, 0, 0);
    pen.scale(devicePixelRatio, devicePixelRatio);
    this.#paintCrosshair(pen);
    this.#paintSides(pen);
    const guide = this.planes.tool.guide?.(this);
    if (guide) Object.assign(pen, { strokeStyle: COLOURS.guide, lineWidth: 1.25 }).stroke(this.#onCanvas(guide));
  }

  #paintBackdrop() {
    const pen = penOf(this.#backdrop);
    const toPixels = new DOMMatrix().scale(devicePixelRatio);
    pen.resetTransform();
    pen.clearRect(0, 0, pen.canvas.width, pen.canvas.height);
    drawGreys(penOf(this.picture), this.slices.read(this.planes.scan.data, this.slice), this.planes.greys);
    pen.setTransform(toPixels.multiply(this.toCanvas));
    pen.drawImage(this.picture, -0.5, -0.5);
    pen.setTransform(toPixels);
    if (this.planes.showsMask) this.#paintMask(pen);
    this.#isBackdropStale = false;
  }

  /** @param {Path2D} path In the plane's voxels. */
  #onCanvas(path) {
    const moved = new Path2D();
    moved.addPath(path, this.toCanvas);
    return moved;
  }

  /** @param {CanvasRenderingContext2D} pen */
  #paintMask(pen) {
    const plane = this.slices.read(this.planes.cells, this.slice);
    const colourOf = (/** @type {number} */ cell) => EDGE_COLOURS[(this.planes.showsMarks && markOf(cell, this.axis)) || "drawn"];
    const { area, edges } = shapeOf(plane, this.slices.size, colourOf);
    Object.assign(pen, { fillStyle: COLOURS.area, globalAlpha: this.planes.opacity }).fill(this.#onCanvas(area));
    for (const [strokeStyle, edge] of edges) Object.assign(pen, { strokeStyle, globalAlpha: 1, lineWidth: 1.5 }).stroke(this.#onCanvas(edge));
    pen.globalAlpha = 1;
  }

  /**
   * It has a gap, so that it hides nothing of a small lesion.
   * @param {CanvasRenderingContext2D} pen
   */
  #paintCrosshair(pen) {
    const { clientWidth, clientHeight } = this.canvas;
    const [u, v] = this.crosshairPoint;
    const { x, y } = this.toCanvas.transformPoint({ x: u, y: v });
    const atTheBorders = `M${x} 0v12M${x} ${clientHeight}v-12M0 ${y}h12M${clientWidth} ${y}h-12`;
    const aroundTheMiddle = `M${x - 16} ${y}h8m16 0h8M${x} ${y - 16}v8m0 16v8`;
    Object.assign(pen, { strokeStyle: COLOURS.crosshair, lineWidth: 1.25 }).stroke(new Path2D(atTheBorders + aroundTheMiddle));
  }

  /** @param {CanvasRenderingContext2D} pen */
  #paintSides(pen) {
    const leftAndRight = this.isMirrored ? ["R", "L"] : ["L", "R"];
    const [first, second] = this.axis === 0 ? ["Back", "Front"] : leftAndRight;
    Object.assign(pen, { fillStyle: "#fff", font: `bold ${this.axis === 0 ? 12 : 17}px system-ui, sans-serif`, textBaseline: "top" });
    pen.fillText(first, 8, 8);
    pen.fillText(second, this.canvas.clientWidth - 8 - pen.measureText(second).width, 8);
  }
}
