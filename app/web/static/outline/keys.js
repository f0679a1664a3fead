// @ts-check
// The editor's keys. Each works the control that names it in `aria-keyshortcuts`, so the page says what they are.
import { find, findAll } from "../dom.js";

/** @type {Record<string, number>} */
const WIDTH_STEPS = { "[": -1, "]": 1 };

/** @param {KeyboardEvent} event */
function nameOf({ key, ctrlKey, metaKey, shiftKey }) {
  const modifiers = ctrlKey || metaKey ? `Control+${shiftKey ? "Shift+" : ""}` : "";
  return modifiers + (key === "+" ? "Plus" : key.toUpperCase());
}

/** @param {import("../viewer/planes.js").Planes} planes */
export function followEditorKeys(planes) {
  addEventListener("keydown", (event) => {
    if (event.key === "Escape") planes.cancelStroke();
    if (planes.stroke || event.altKey || event.target instanceof HTMLSelectElement) return;
    if (event.key in WIDTH_STEPS) {
      const width = find("#width", HTMLInputElement);
      width.valueAsNumber += WIDTH_STEPS[event.key];
      width.dispatchEvent(new Event("input"));
    }
    const hasThisKey = (/** @type {HTMLElement} */ control) => control.ariaKeyShortcuts?.split(" ").includes(nameOf(event));
    const control = findAll("[aria-keyshortcuts]", HTMLElement).find(hasThisKey);
    if (!control) return;
    event.preventDefault();
    control.click();
  });
}
