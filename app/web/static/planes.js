// A scan with its mask in three planes, on plain canvases, since many hospital desktops have no WebGL.
import { byId, element } from "./service.js";
import { AXES } from "./volume.js";

// For the plane across each axis: the axes that run to the right and upwards in its picture.
export const IN_PLANE = [[1, 2], [0, 2], [0, 1]];
const [FILL, EDGE, CROSSHAIR] = [[255, 122, 26], "#ffe066", "rgba(90, 200, 255, .75)"];
const KEYS = { ArrowLeft: [-1, 0, 0], ArrowRight: [1, 0, 0], ArrowUp: [0, 1, 0], ArrowDown: [0, -1, 0], PageUp: [0, 0, 1], PageDown: [0, 0, -1] };
const CONVENTION = "aq-radiological";

// Calls back now and on every change. The browser remembers the choice.
export function conventionSwitch(onChange) {
  const box = byId("radiological");
  try {
    box.checked = localStorage.getItem(CONVENTION) === "true";
    box.addEventListener("change", () => localStorage.setItem(CONVENTION, box.checked));
  } catch {
    // A portal's frame may have no storage.
  }
  box.addEventListener("change", () => onChange(box.checked));
  onChange(box.checked);
}

export class Planes {
  showsMask = true;
  // Gets the pointer instead of the crosshair: { press, drag, release }, each called with the axis and a voxel.
  tool = null;

  constructor(container, scan, mask) {
    Object.assign(this, { scan, mask });
    this.box = scan.boxAround(scan.data, 4) ?? { low: [0, 0, 0], high: scan.size.map((length) => length - 1) };
    this.crosshair = AXES.map((axis) => Math.round((this.box.low[axis] + this.box.high[axis]) / 2));
    this.views = [...container.querySelectorAll(".plane")].map((frame) => this.#attach(frame));
    this.setBrightness(0);
    conventionSwitch((isRadiological) => {
      this.isRadiological = isRadiological;
      this.views.find(({ axis }) => axis === 0).slider.dir = isRadiological ? "rtl" : "ltr";
      this.draw();
    });
    container.dataset.ready = "true";
  }

  moveTo(voxel) {
    this.crosshair = AXES.map((axis) => Math.min(Math.max(Math.round(voxel[axis]), this.box.low[axis]), this.box.high[axis]));
    this.draw();
  }

  setBrightness(level) {
    this.greys = Uint8Array.from({ length: 256 }, (_, value) => 255 * (value / 255) ** (2 ** (-level / 6)));
    this.draw();
  }

  draw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.views.forEach((view) => this.#paint(view));
    });
  }

  #attach(frame) {
    const view = { axis: Number(frame.dataset.axis), canvas: frame.querySelector("canvas"), slider: frame.querySelector("input") };
    const { axis, canvas, slider } = view;
    const toSlice = (slice) => this.moveTo(this.crosshair.with(axis, slice));
    Object.assign(slider, { min: this.box.low[axis], max: this.box.high[axis] });
    slider.addEventListener("input", () => toSlice(slider.valueAsNumber));
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      if (view.pointer === undefined) toSlice(this.crosshair[axis] - Math.sign(event.deltaY));
    });
    frame.querySelector("button")?.addEventListener("click", () => {
      for (const other of frame.parentElement.children) other.classList.toggle("main", other === frame);
    });
    this.#followPointer(view);
    this.#followKeys(view);
    new ResizeObserver(() => this.draw()).observe(canvas);
    return view;
  }

  #followPointer(view) {
    const { axis, canvas } = view;
    const act = (step, event) => {
      const { left, top } = canvas.getBoundingClientRect();
      const voxel = this.#layout(view).voxelAt(event.clientX - left, event.clientY - top);
      if (this.tool) this.tool[step]?.(axis, voxel);
      else this.moveTo(voxel);
    };
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button || !event.isPrimary) return;
      canvas.setPointerCapture((view.pointer = event.pointerId));
      act("press", event);
    });
    canvas.addEventListener("pointermove", (event) => event.pointerId === view.pointer && act("drag", event));
    canvas.addEventListener("lostpointercapture", (event) => {
      if (event.pointerId !== view.pointer) return;
      view.pointer = undefined;
      this.tool?.release?.(axis);
    });
  }

  #followKeys(view) {
    const { axis, canvas } = view;
    canvas.addEventListener("keydown", (event) => {
      if (event.key === " ") {
        this.tool?.press(axis, this.crosshair);
        this.tool?.release?.(axis);
      } else if (event.key in KEYS) {
        const [[right, up, deeper], [across, upwards], moved] = [KEYS[event.key], IN_PLANE[axis], [...this.crosshair]];
        moved[across] += this.#layout(view).isMirrored ? -right : right;
        moved[upwards] += up;
        moved[axis] += deeper;
        this.moveTo(moved);
      } else return;
      event.preventDefault();
    });
  }

  // The one place that relates the canvas's pixels to voxels, for the picture and for the pointer alike.
  #layout({ axis, canvas }) {
    const [[across, upwards], { low, high }, { mm }] = [IN_PLANE[axis], this.box, this.scan];
    const isMirrored = this.isRadiological && across === 0;
    const span = (each) => (high[each] - low[each] + 1) * mm[each];
    const scale = Math.min(canvas.clientWidth / span(across), canvas.clientHeight / span(upwards));
    const [dx, dy] = [scale * mm[across] * (isMirrored ? -1 : 1), -scale * mm[upwards]];
    const x0 = canvas.clientWidth / 2 - (dx * (low[across] + high[across])) / 2;
    const y0 = canvas.clientHeight / 2 - (dy * (low[upwards] + high[upwards])) / 2;
    return {
      isMirrored,
      toCanvas: new DOMMatrix([dx, 0, 0, dy, x0, y0]),
      voxelAt: (x, y) => this.crosshair.with(across, (x - x0) / dx).with(upwards, (y - y0) / dy),
    };
  }

  #paint(view) {
    const { axis, canvas, slider } = view;
    const [[across, upwards], { clientWidth, clientHeight }] = [IN_PLANE[axis], canvas];
    const { toCanvas, isMirrored } = this.#layout(view);
    slider.value = this.crosshair[axis];
    Object.assign(canvas, { width: clientWidth * devicePixelRatio, height: clientHeight * devicePixelRatio });
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);

    const { picture, edges } = this.#slice(axis);
    pen.save();
    pen.setTransform(pen.getTransform().multiply(toCanvas));
    pen.drawImage(picture, -0.5, -0.5);
    pen.restore();
    const outline = new Path2D();
    outline.addPath(edges, toCanvas);
    Object.assign(pen, { strokeStyle: EDGE, lineWidth: 1.5 }).stroke(outline);

    // With a gap, so that it hides nothing of a small lesion.
    const { x, y } = toCanvas.transformPoint({ x: this.crosshair[across], y: this.crosshair[upwards] });
    const ticks = `M${x} 0v12M${x} ${clientHeight}v-12M0 ${y}h12M${clientWidth} ${y}h-12M${x - 16} ${y}h8m16 0h8M${x} ${y - 16}v8m0 16v8`;
    Object.assign(pen, { strokeStyle: CROSSHAIR, lineWidth: 1.25 }).stroke(new Path2D(ticks));

    const sides = axis === 0 ? ["Back", "Front"] : isMirrored ? ["R", "L"] : ["L", "R"];
    Object.assign(pen, { fillStyle: "#fff", font: `bold ${axis === 0 ? 12 : 17}px system-ui, sans-serif`, textBaseline: "top" });
    pen.fillText(sides[0], 8, 8);
    pen.fillText(sides[1], clientWidth - 8 - pen.measureText(sides[1]).width, 8);
  }

  // One pixel for each voxel, and the mask's edge, both in the voxels' own coordinates.
  #slice(axis) {
    const [{ data, size, strides }, [across, upwards]] = [this.scan, IN_PLANE[axis]];
    const [width, height, start] = [size[across], size[upwards], this.crosshair[axis] * strides[axis]];
    const isMarked = (u, v) => u >= 0 && v >= 0 && u < width && v < height && this.mask[start + u * strides[across] + v * strides[upwards]];
    const [image, edges] = [new ImageData(width, height), new Path2D()];
    const line = (u, v, du, dv) => (edges.moveTo(u, v), edges.lineTo(u + du, v + dv));
    for (let v = 0, at = 0; v < height; v++) {
      for (let u = 0; u < width; u++, at += 4) {
        const grey = this.greys[data[start + u * strides[across] + v * strides[upwards]]];
        const tint = this.showsMask && isMarked(u, v) ? 0.3 : 0;
        for (let colour = 0; colour < 3; colour++) image.data[at + colour] = grey + tint * (FILL[colour] - grey);
        image.data[at + 3] = 255;
        if (!tint) continue;
        for (const side of [-1, 1]) {
          if (!isMarked(u + side, v)) line(u + side / 2, v - 0.5, 0, 1);
          if (!isMarked(u, v + side)) line(u - 0.5, v + side / 2, 1, 0);
        }
      }
    }
    const picture = Object.assign(element("canvas"), { width, height });
    picture.getContext("2d").putImageData(image, 0, 0);
    return { picture, edges };
  }
}
