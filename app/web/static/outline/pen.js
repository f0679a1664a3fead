// The pen and the eraser. A closed line is filled, and so are the slices between two that were drawn on.
import { IN_PLANE } from "../planes.js";
import { signedDistances, withHolesFilled } from "./shapes.js";

const WIDEST_GAP_MM = 25;
// A line counts as closed if it ends this near to its start, after a way that is much longer.
const [CLOSING_MM, LOOP_RATIO] = [12, 5];

export class Pen {
  // `value` is 1 to paint and 0 to erase. `strokes` maps "value axis slice" to what was drawn there.
  constructor(drawing, value, strokes, settings) {
    Object.assign(this, { drawing, value, strokes, settings });
  }

  press(axis, voxel) {
    const { size, mm, strides } = this.drawing.scan;
    const [across, upwards] = IN_PLANE[axis];
    this.plane = {
      size: [size[across], size[upwards]],
      mm: [mm[across], mm[upwards]],
      indexOf: (cell, slice) => (cell % size[across]) * strides[across] + Math.floor(cell / size[across]) * strides[upwards] + slice * strides[axis],
    };
    this.slice = voxel[axis];
    this.marked = this.#drawnOn(axis, this.slice);
    this.first = this.last = [voxel[across], voxel[upwards]];
    this.travelledMm = 0;
    this.drag(axis, voxel);
  }

  drag(axis, voxel) {
    const point = IN_PLANE[axis].map((each) => voxel[each]);
    const lengthMm = this.#millimetres(this.last, point);
    const count = Math.ceil((2 * lengthMm) / Math.min(...this.plane.mm)) || 1;
    for (let n = 1; n <= count; n++) this.#dab(this.last.map((from, each) => from + ((point[each] - from) * n) / count));
    this.last = point;
    this.travelledMm += lengthMm;
  }

  release(axis) {
    const gapMm = this.#millimetres(this.first, this.last);
    if (gapMm < CLOSING_MM && this.travelledMm > LOOP_RATIO * gapMm) {
      this.drag(axis, [0, 0, 0].with(IN_PLANE[axis][0], this.first[0]).with(IN_PLANE[axis][1], this.first[1]));
    }
    const shape = withHolesFilled(this.marked, this.plane.size);
    shape.forEach((isInside, cell) => isInside && this.drawing.set(this.plane.indexOf(cell, this.slice), this.value));
    this.strokes.set(this.#key(axis, this.slice), shape);
    if (this.settings.fillsBetween()) for (const direction of [-1, 1]) this.#fillTowards(axis, direction, shape);
  }

  #key(axis, slice) {
    return `${this.value} ${axis} ${slice}`;
  }

  #millimetres(from, to) {
    return Math.hypot(...from.map((value, each) => (to[each] - value) * this.plane.mm[each]));
  }

  // What this tool drew on a slice, less what has been undone or changed since.
  #drawnOn(axis, slice) {
    const drawn = this.strokes.get(this.#key(axis, slice)) ?? new Uint8Array(this.plane.size[0] * this.plane.size[1]);
    return drawn.map((flag, cell) => flag && this.drawing.mask[this.plane.indexOf(cell, slice)] === this.value);
  }

  #dab([u0, v0]) {
    const [[width, height], radiusMm] = [this.plane.size, this.settings.widthMm() / 2];
    const [du, dv] = this.plane.mm.map((mm) => radiusMm / mm + 1);
    for (let v = Math.max(Math.ceil(v0 - dv), 0); v <= Math.min(v0 + dv, height - 1); v++) {
      for (let u = Math.max(Math.ceil(u0 - du), 0); u <= Math.min(u0 + du, width - 1); u++) {
        const isUnderTheTip = u === Math.round(u0) && v === Math.round(v0);
        if (!isUnderTheTip && this.#millimetres([u0, v0], [u, v]) > radiusMm) continue;
        this.marked[u + v * width] = 1;
        this.drawing.set(this.plane.indexOf(u + v * width, this.slice), this.value);
      }
    }
  }

  // Blends the two shapes' distances from their edges, so that one turns smoothly into the other.
  #fillTowards(axis, direction, shape) {
    const { size, mm } = this.plane;
    for (let gap = 1; gap * this.drawing.scan.mm[axis] <= WIDEST_GAP_MM + 0.01; gap++) {
      const slice = this.slice + direction * gap;
      if (!this.strokes.has(this.#key(axis, slice))) continue;
      const other = this.#drawnOn(axis, slice);
      if (!other.some((flag, cell) => flag && shape[cell])) continue; // it belongs to another part
      const [near, far] = [shape, other].map((flags) => signedDistances(flags, size, mm));
      for (let step = 1; step < gap; step++) {
        near.forEach((distance, cell) => {
          if (distance * (gap - step) + far[cell] * step < 0) this.drawing.set(this.plane.indexOf(cell, this.slice + direction * step), this.value);
        });
      }
      return;
    }
  }
}
