// @ts-check
// Turns the pointer's strokes into changes of the drawing. What a change is, `logic/` decides.
import { LOOK } from "../viewer/planes.js";
import { addPart } from "./logic/adding.js";
import { brush } from "./logic/brush.js";
import { contour } from "./logic/contour.js";
import { removePart } from "./logic/removing.js";

/** @typedef {import("../viewer/planes.js").Tool} Tool */
/** @typedef {import("../viewer/view.js").View} View */
/** @typedef {import("./drawing.js").Drawing} Drawing */
/** @typedef {{ widthMm: () => number, fillsBetween: () => boolean, say: (text: string) => void }} Panel */

// A loop that is narrower on the screen is a click with an unsteady hand.
const SMALLEST_LOOP_PIXELS = 6;

/**
 * @param {Drawing} drawing
 * @param {import("./logic/volume.js").Volume} hints
 * @param {Panel} panel
 * @returns {Record<string, Tool>}
 */
export function toolsFor(drawing, hints, panel) {
  const { scan, cells } = drawing;
  const nothingAdded = "Nothing new was found there. Draw around the part with Contour.";
  const nothingRemoved = "Nothing was removed. Click in the middle of a part or of a bulge, or redraw the edge with Contour.";
  return {
    contour: contourTool(drawing, panel),
    brush: brushTool(drawing, panel, false),
    erase: brushTool(drawing, panel, true),
    add: clickTool(drawing, (voxel) => addPart(scan, cells, hints, voxel), () => panel.say(nothingAdded)),
    remove: clickTool(drawing, (voxel) => removePart(scan, cells, voxel), () => panel.say(nothingRemoved)),
    move: LOOK,
  };
}

/**
 * @param {Drawing} drawing
 * @param {Panel} panel
 * @returns {Tool}
 */
function contourTool(drawing, panel) {
  /** @type {{ view: View, points: number[][] } | null} */
  let loop = null;
  return {
    begin(view, start) {
      const points = [start];
      const { axis, slice } = view;
      const forget = () => {
        loop = null;
        view.draw();
      };
      loop = { view, points };
      drawing.beginStep();
      return {
        drag: (point) => points.push(point),
        cancel: forget,
        end() {
          forget();
          const { middle, pixelsWide } = extentOf(points, view);
          if (pixelsWide < SMALLEST_LOOP_PIXELS) return panel.say("Hold the button down, and go all the way around the lesion.");
          drawing.step(contour(drawing.scan, drawing.cells, { axis, slice, points, fillsBetween: panel.fillsBetween() }));
          view.planes.moveTo(view.voxelAt(middle)); // so that the other two planes cut through it
        },
      };
    },
    guide: (view) => (loop?.view === view ? new Path2D(`M${loop.points.join("L")}Z`) : null),
  };
}

/**
 * @param {number[][]} points
 * @param {View} view
 */
function extentOf(points, view) {
  const { a, d } = view.toCanvas;
  const [us, vs] = [0, 1].map((each) => points.map((point) => point[each]));
  const [width, height] = [us, vs].map((values) => Math.max(...values) - Math.min(...values));
  const middle = [us, vs].map((values) => (Math.max(...values) + Math.min(...values)) / 2);
  return { middle, pixelsWide: Math.max(Math.abs(width * a), Math.abs(height * d)) };
}

/**
 * @param {Drawing} drawing
 * @param {Panel} panel
 * @param {boolean} erases
 * @returns {Tool}
 */
function brushTool(drawing, panel, erases) {
  return {
    begin(view, start) {
      const { axis, slice } = view;
      let from = start;
      /** @param {number[]} to */
      const drag = (to) => {
        drawing.apply(brush(drawing.scan, drawing.cells, { axis, slice, from, to, widthMm: panel.widthMm(), erases }));
        from = to;
        view.draw();
      };
      drawing.beginStep();
      drag(start);
      return { drag, end: () => drawing.endStep(), cancel: () => drawing.cancelStep() };
    },
    guide({ pointer, slices }) {
      if (!pointer) return null;
      const [across, upwards] = slices.mm.map((mm) => panel.widthMm() / 2 / mm);
      const tip = new Path2D();
      tip.ellipse(pointer[0], pointer[1], across, upwards, 0, 0, 2 * Math.PI);
      return tip;
    },
  };
}

/**
 * It acts when the pointer is lifted, since a first finger may turn out to be half of a pinch.
 * @param {Drawing} drawing
 * @param {(voxel: number[]) => import("./logic/cells.js").Change} changeAt
 * @param {() => void} onNoChange
 * @returns {Tool}
 */
function clickTool(drawing, changeAt, onNoChange) {
  return {
    begin: (view, point) => ({
      end() {
        const voxel = view.voxelAt(point);
        if (!drawing.scan.holds(voxel)) return;
        const change = changeAt(voxel);
        drawing.step(change);
        view.planes.moveTo(voxel);
        if (!change.indices.length) onNoChange();
      },
    }),
  };
}
