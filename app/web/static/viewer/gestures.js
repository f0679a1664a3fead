// @ts-check
// What the mouse, the fingers and the keys do in one plane.

/** @typedef {import("./view.js").View} View */

// A trackpad sends many small events for one stroke, and a wheel one for each notch.
const [PIXELS_FOR_A_SLICE, PAUSE_MS] = [50, 250];
const [PIXELS_TO_DOUBLE, LONGEST_ZOOM_STEP] = [150, 50];
/** @type {Record<string, number[]>} To the right, upwards, and through the slices. */
const STEPS = { ArrowLeft: [-1, 0, 0], ArrowRight: [1, 0, 0], ArrowUp: [0, 1, 0], ArrowDown: [0, -1, 0], PageUp: [0, 0, 1], PageDown: [0, 0, -1] };

/** @param {View} view */
export function followGestures(view) {
  followPointers(view);
  followWheel(view);
  followKeys(view);
}

/**
 * One pointer works the tool. Two fingers, another button or Shift move the picture, and leave the drawing alone.
 * @param {View} view
 */
function followPointers(view) {
  const { canvas, planes } = view;
  /** @type {Map<number, PointerEvent>} */
  const pressed = new Map();

  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, event);
    const isForTheTool = event.isPrimary && pressed.size === 1 && !event.button && !event.shiftKey;
    if (isForTheTool) planes.beginStroke(view, view.pointAt(event));
    else planes.cancelStroke();
  });
  canvas.addEventListener("pointermove", (event) => {
    const before = [...pressed.values()];
    if (pressed.has(event.pointerId)) pressed.set(event.pointerId, event);
    view.pointer = view.pointAt(event);
    if (pressed.has(event.pointerId) && planes.stroke) {
      const skipped = event.getCoalescedEvents?.() ?? [];
      for (const each of skipped.length ? skipped : [event]) planes.stroke.drag?.(view.pointAt(each));
    } else if (pressed.has(event.pointerId)) moveThePicture(view, before, [...pressed.values()]);
    if (planes.tool.guide) view.drawOverlay();
  });
  canvas.addEventListener("pointerup", (event) => pressed.has(event.pointerId) && planes.endStroke());
  // After `pointerup` no stroke is left. One that is was interrupted, such as by the system.
  canvas.addEventListener("lostpointercapture", (event) => pressed.delete(event.pointerId) && planes.cancelStroke());
  canvas.addEventListener("pointerleave", () => {
    view.pointer = null;
    view.drawOverlay();
  });
  canvas.addEventListener("contextmenu", (event) => event.preventDefault());
}

/**
 * @param {View} view
 * @param {PointerEvent[]} before
 * @param {PointerEvent[]} now
 */
function moveThePicture(view, before, now) {
  /** @param {PointerEvent[]} pointers */
  const middleOf = ([a, b = a]) => view.pointAt({ clientX: (a.clientX + b.clientX) / 2, clientY: (a.clientY + b.clientY) / 2 });
  /** @param {PointerEvent[]} pointers */
  const spreadOf = ([a, b]) => Math.max(Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY), 1);
  view.pan(middleOf(before), middleOf(now));
  if (now.length > 1) view.zoomBy(spreadOf(now) / spreadOf(before), middleOf(now));
}

/**
 * The wheel goes through the slices. With Ctrl it zooms, which is also how a trackpad's pinch arrives.
 * @param {View} view
 */
function followWheel(view) {
  let [scrolled, lastAt] = [0, -Infinity];
  view.canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    if (view.planes.stroke || !event.deltaY) return;
    const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : Math.sign(event.deltaY) * PIXELS_FOR_A_SLICE;
    if (event.ctrlKey || event.metaKey) {
      const step = Math.min(Math.max(pixels, -LONGEST_ZOOM_STEP), LONGEST_ZOOM_STEP);
      view.zoomBy(2 ** (-step / PIXELS_TO_DOUBLE), view.pointAt(event));
      return;
    }
    const isFirst = event.timeStamp - lastAt > PAUSE_MS;
    lastAt = event.timeStamp;
    scrolled += pixels;
    if (!isFirst && Math.abs(scrolled) < PIXELS_FOR_A_SLICE) return;
    scrolled = 0;
    view.planes.showSlice(view.axis, view.slice - Math.sign(pixels));
  });
}

/** @param {View} view */
function followKeys(view) {
  const { canvas, planes, axis } = view;
  canvas.addEventListener("keydown", (event) => {
    if (event.key !== " " && !(event.key in STEPS)) return;
    event.preventDefault();
    if (planes.stroke) return;
    if (event.key === " ") {
      planes.beginStroke(view, view.crosshairPoint);
      planes.endStroke();
      return;
    }
    const [right, up, deeper] = STEPS[event.key];
    const [u, v] = view.crosshairPoint;
    planes.moveTo(view.voxelAt([u + (view.isMirrored ? -right : right), v + up]).with(axis, view.slice + deeper));
  });
}
