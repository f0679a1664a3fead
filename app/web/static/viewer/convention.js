// @ts-check
// Which side of a picture shows the patient's left. One switch decides it for every page, and the browser remembers it.
import { find, findAll } from "../dom.js";

const STORED_AS = "aq-radiological";

/**
 * Calls back now and on every change.
 * @param {(isRadiological: boolean) => void} onChange
 */
export function followConvention(onChange) {
  const box = find("#radiological", HTMLInputElement);
  try {
    box.checked = localStorage.getItem(STORED_AS) === "true";
    box.addEventListener("change", () => localStorage.setItem(STORED_AS, String(box.checked)));
  } catch {
    // A portal's frame may have no storage.
  }
  box.addEventListener("change", () => onChange(box.checked));
  onChange(box.checked);
}

/** Turns the pictures that the service draws, and the sentence that says how they are turned. */
export function turnPicturesWithConvention() {
  const sides = find("#sides", HTMLElement);
  const usualSides = sides.textContent;
  followConvention((isRadiological) => {
    sides.textContent = isRadiological ? (sides.dataset.radiological ?? "") : usualSides;
    for (const image of findAll("img[data-sided]", HTMLImageElement)) {
      const source = new URL(image.dataset.sided || image.src, location.href);
      source.searchParams.set("radiological", String(isRadiological));
      image.src = source.href;
    }
  });
}
