// @ts-check
// Moves the whole edge of the lesion, in or out.
import { LESION, noChange, note } from "./cells.js";
import { signedDistances } from "./shapes.js";

const WIDEST_MARGIN_MM = 8;

/**
 * Gives a function from a margin in mm to its change. The work is done once, so that a slider can follow the hand.
 * @param {import("./volume.js").Volume} scan
 * @param {Uint8Array} cells They must be as they are now whenever the function is called.
 * @returns {(marginMm: number) => import("./cells.js").Change}
 */
export function margins(scan, cells) {
  const box = scan.boxAround(cells, WIDEST_MARGIN_MM);
  if (!box) return noChange;
  const { indices, size } = scan.inside(box);
  const distances = signedDistances(Uint8Array.from(indices, (index) => cells[index] & LESION), size, scan.mm);
  return (marginMm) => {
    const change = noChange();
    const reach = Math.abs(marginMm) + 0.01;
    indices.forEach((index, place) => {
      if (Math.abs(distances[place]) > reach) return;
      if (marginMm < 0) note(change, cells, index, 0);
      else if (marginMm > 0 && !cells[index] && scan.data[index]) note(change, cells, index, LESION); // never beyond the scan
    });
    return change;
  };
}
