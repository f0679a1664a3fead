// @ts-check
// The controls that change how the scan is shown, and never the drawing.
import { find, findAll } from "../dom.js";
import { greysFor } from "../viewer/pictures.js";
import { EDGE_COLOURS } from "../viewer/view.js";

/** @typedef {import("../viewer/planes.js").Planes} Planes */
/** @typedef {import("./logic/measuring.js").SliceMark} SliceMark */

// The service stores a CT's 0 to 100 HU as 0 to 255. The sliders count in hundredths of that range, on any scan.
const STORED_PER_UNIT = 2.55;
const BRAIN_WINDOW = { level: "40", width: "80" };

/**
 * Calls back now, and whenever the control changes.
 * @param {string} selector
 * @param {(input: HTMLInputElement) => string | void} apply It gives the words to show beside the control.
 */
export function follow(selector, apply) {
  const input = find(selector, HTMLInputElement);
  const update = () => {
    const words = apply(input);
    if (words) find(`${selector}-shown`, HTMLElement).textContent = words;
  };
  input.addEventListener("input", update);
  update();
}

/** @param {Planes} planes */
export function followDisplayControls(planes) {
  const [level, width] = ["#level", "#window"].map((selector) => find(selector, HTMLInputElement));
  const { isHounsfield } = planes.scan;
  if (isHounsfield) [level.value, width.value] = [BRAIN_WINDOW.level, BRAIN_WINDOW.width];
  /** @param {HTMLInputElement} input */
  const applyWindow = (input) => {
    planes.greys = greysFor(level.valueAsNumber * STORED_PER_UNIT, width.valueAsNumber * STORED_PER_UNIT);
    planes.draw();
    return `${input.value}${isHounsfield ? " HU" : "%"}`;
  };
  follow("#level", applyWindow);
  follow("#window", applyWindow);
  follow("#opacity", (input) => {
    planes.opacity = input.valueAsNumber / 100;
    planes.draw();
    return `${input.value}%`;
  });
  follow("#show", (input) => {
    planes.showsMask = input.checked;
    planes.draw();
  });
  for (const button of findAll("[data-zoom]", HTMLButtonElement)) {
    button.addEventListener("click", () => planes.mainView.zoomBy(Number(button.dataset.zoom), planes.mainView.crosshairPoint));
  }
}

/**
 * Says in each plane which slice it shows, and how that slice came by its outline.
 * @param {Planes} planes
 * @param {SliceMark[][]} marks
 */
export function nameSlices(planes, marks) {
  for (const { axis, slice, slices, frame, slider } of planes.views) {
    const mark = marks[axis][slice];
    const name = `Slice ${slice + 1} of ${slices.count}${mark && mark !== "marked" ? `, ${mark}` : ""}`;
    find(".slice-name", HTMLElement, frame).textContent = name;
    slider.ariaValueText = name;
  }
}

/**
 * Colours the strip under each slider by its slices' marks.
 * @param {Planes} planes
 * @param {SliceMark[][]} marks
 */
export function markSlices(planes, marks) {
  for (const { axis, frame } of planes.views) {
    const shown = marks[axis].slice(planes.box.low[axis], planes.box.high[axis] + 1);
    const percent = (/** @type {number} */ place) => `${(100 * place) / shown.length}%`;
    const stops = shown.map((mark, place) => `${mark ? EDGE_COLOURS[mark] : "transparent"} ${percent(place)} ${percent(place + 1)}`);
    find(".slice-marks", HTMLElement, frame).style.backgroundImage = `linear-gradient(to right, ${stops})`;
  }
}
