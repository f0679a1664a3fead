// @ts-check
// The page on which a person corrects or draws an outline, and confirms it.
import { find } from "../dom.js";
import { goTo, onSubmit, post, saveFile, showProblem, whileBusy, withChosenModel } from "../service.js";
import { fetchVolume, fetchVolumeIfAny, gzipped } from "../viewer/files.js";
import { Planes } from "../viewer/planes.js";
import { follow, followDisplayControls, markSlices, nameSlices } from "./display.js";
import { Draft } from "./draft.js";
import { Drawing } from "./drawing.js";
import { followEditorKeys } from "./keys.js";
import { maskOf } from "./logic/cells.js";
import { heartOf, measure, sizeAndSide } from "./logic/measuring.js";
import "./series.js";
import { toolsFor } from "./tools.js";

/** @typedef {import("./logic/volume.js").Volume} Volume */

const { scan: scanId = "", series = "" } = find("#editor", HTMLElement).dataset;
const form = find("#confirm", HTMLFormElement);
const input = (/** @type {string} */ selector) => find(selector, HTMLInputElement);
const button = (/** @type {string} */ selector) => find(selector, HTMLButtonElement);
const chosenTool = () => input("[name=tool]:checked");

/** @type {(selector: string, text: string) => void} */
function say(selector, text) {
  find(selector, HTMLElement).textContent = text;
}

/**
 * Shows what the drawing is now.
 * @param {Drawing} drawing
 * @param {Planes} planes
 * @param {Volume} hints
 */
function showDrawing(drawing, planes, hints) {
  const measured = measure(drawing.scan, drawing.cells, hints);
  const marginMm = input("#margin").valueAsNumber;
  say("#measure", sizeAndSide(measured));
  say("#margin-shown", marginMm ? `${marginMm > 0 ? "+" : "−"}${Math.abs(marginMm)} mm` : "");
  button("#undo").disabled = !drawing.history.canUndo;
  button("#redo").disabled = !drawing.history.canRedo;
  markSlices(planes, measured.marks);
  planes.onMove = () => nameSlices(planes, measured.marks);
  planes.onMove();
  planes.draw();
}

/**
 * @param {Drawing} drawing
 * @param {Planes} planes
 * @param {Volume} hints
 */
function followTools(drawing, planes, hints) {
  const tools = toolsFor(drawing, hints, {
    widthMm: () => input("#width").valueAsNumber,
    fillsBetween: () => input("#fill").checked,
    say: (text) => say("#tool-hint", text),
  });
  const pickTool = () => {
    planes.cancelStroke();
    planes.tool = tools[chosenTool().value];
    say("#tool-hint", chosenTool().dataset.hint ?? "");
    planes.draw();
  };
  find(".tools", HTMLElement).addEventListener("change", pickTool);
  pickTool();
  follow("#width", ({ value }) => {
    planes.draw();
    return `${value} mm`;
  });
}

/**
 * @param {Drawing} drawing
 * @param {Uint8Array} startingMask
 */
function followButtons(drawing, startingMask) {
  const maskFile = () => gzipped(drawing.scan.fileOf(maskOf(drawing.cells)));
  input("#margin").addEventListener("input", () => drawing.tryMargin(input("#margin").valueAsNumber));
  button("#undo").addEventListener("click", () => drawing.travel("undo"));
  button("#redo").addEventListener("click", () => drawing.travel("redo"));
  button("#restart").addEventListener("click", () => drawing.replaceWith(startingMask));
  document.querySelector("#clear")?.addEventListener("click", () => drawing.replaceWith(new Uint8Array(startingMask.length)));
  button("#download").addEventListener("click", async () => saveFile(await maskFile(), `outline-${scanId}.nii.gz`));
  onSubmit(form, "Sending the outline…", async () => {
    if (!drawing.cells.some(Boolean)) throw new Error("Nothing is marked yet. Draw around the lesion or click inside it, and confirm then.");
    const body = new FormData();
    body.set("scan_id", scanId);
    body.set("lesion", await maskFile(), "outline.nii.gz");
    const normalisation = await post("/v1/normalisations", body);
    goTo(withChosenModel(`/normalisations/${normalisation.id}`));
  });
}

async function openEditor() {
  const [scan, start, hints] = await Promise.all([
    fetchVolume(`/v1/scans/${scanId}/image`),
    fetchVolumeIfAny(`/outline/${scanId}/start`),
    fetchVolume(`/outline/${scanId}/hints`),
  ]);
  const startingMask = start?.data ?? new Uint8Array(scan.data.length);
  const draft = new Draft(`/outline/${scanId}/draft`, series, { onState: (text) => say("#saved", text), onRefusal: showProblem });
  const kept = await draft.load(scan.data.length);
  const drawing = new Drawing(scan, kept ?? startingMask.slice());
  const planes = new Planes(find(".planes", HTMLElement), scan, drawing.cells);
  const warnBeforeAnotherSeries = () => document.querySelector("#series")?.setAttribute("data-is-drawn-on", "true");

  drawing.onBegin = () => {
    input("#margin").valueAsNumber = 0;
    say("#tool-hint", chosenTool().dataset.hint ?? "");
  };
  drawing.onChange = () => {
    planes.showsMask = input("#show").checked = true; // nothing may change unseen
    showDrawing(drawing, planes, hints);
    warnBeforeAnotherSeries();
    setTimeout(() => draft.save(drawing.cells)); // in a task of its own, so that the change is painted first
  };
  if (kept) warnBeforeAnotherSeries();
  planes.showsMarks = true;
  followDisplayControls(planes);
  followTools(drawing, planes, hints);
  followButtons(drawing, startingMask);
  followEditorKeys(planes);
  showDrawing(drawing, planes, hints);
  planes.moveTo(heartOf(scan, drawing.cells) ?? planes.crosshair);
}

whileBusy(form, "Loading the scan…", openEditor);
