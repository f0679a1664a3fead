// The page on which a person corrects or draws an outline, and confirms it.
import { Planes } from "../planes.js";
import { byId, goTo, onSubmit, post, saveFile, whileBusy, withChosenModel } from "../service.js";
import { fetchVolume } from "../volume.js";
import { Draft } from "./draft.js";
import { Drawing } from "./drawing.js";
import { addPart, measure, removePart } from "./parts.js";
import { Pen } from "./pen.js";
import "./series.js";

const editor = byId("editor");
const scanId = editor.dataset.scan;

function sizeAndSide({ volumeMl, leftShare }) {
  if (!volumeMl) return "Nothing is marked yet";
  const left = Math.round(100 * leftShare);
  const side = left === 100 ? "left hemisphere" : left === 0 ? "right hemisphere" : `${left}% left, ${100 - left}% right`;
  return `${volumeMl >= 10 ? Math.round(volumeMl) : Number(volumeMl.toPrecision(2))} mL, ${side}`;
}

// The middle of the lesion's largest slice, or the marked voxel nearest to that.
function heartOf({ scan, mask }, slice) {
  const inSlice = scan.indicesIn({ low: [0, 0, slice], high: [scan.size[0] - 1, scan.size[1] - 1, slice] });
  const marked = Array.from(inSlice.filter((index) => mask[index]), scan.voxelOf);
  const [x, y] = [0, 1].map((axis) => marked.reduce((sum, voxel) => sum + voxel[axis], 0) / marked.length);
  const distance = (voxel) => Math.hypot(voxel[0] - x, voxel[1] - y);
  return marked.reduce((best, voxel) => (distance(voxel) < distance(best) ? voxel : best));
}

async function open() {
  const [scan, start, hints] = await Promise.all([`/v1/scans/${scanId}/image`, `/outline/${scanId}/start`, `/outline/${scanId}/hints`].map(fetchVolume));
  const startingMask = start?.data ?? new Uint8Array(scan.data.length);
  const draft = new Draft(`/outline/${scanId}/draft`, editor.dataset.series, (text) => (byId("saved").textContent = text));
  const kept = await draft.load(scan.data.length);
  const drawing = new Drawing(scan, kept?.mask ?? startingMask.slice());
  const strokes = new Map(kept?.strokes);
  const planes = new Planes(editor.querySelector(".planes"), scan, drawing.mask);
  const margin = byId("margin");

  function show() {
    const measured = measure(drawing, hints);
    byId("measure").textContent = sizeAndSide(measured);
    byId("margin-shown").textContent = margin.valueAsNumber ? `${margin.valueAsNumber > 0 ? "+" : "−"}${Math.abs(margin.value)} mm` : "";
    byId("undo").disabled = !drawing.canUndo;
    if (byId("series") && (kept || drawing.canUndo)) byId("series").dataset.isDrawnOn = "true";
    planes.draw();
    return measured;
  }

  function beginStep() {
    drawing.commit(); // what the slider did becomes a step of its own
    margin.value = 0;
    planes.showsMask = byId("show").checked = true;
  }

  function endStep() {
    drawing.commit();
    show();
    draft.save(drawing.mask, strokes);
  }

  function step(change) {
    beginStep();
    change();
    endStep();
  }

  const clickTool = (change) => ({
    press(_, voxel) {
      if (!scan.holds(voxel)) return;
      step(() => change(voxel));
      planes.moveTo(voxel);
    },
  });

  function penTool(value) {
    const pen = new Pen(drawing, value, strokes, { widthMm: () => byId("width").valueAsNumber, fillsBetween: () => byId("fill").checked });
    return {
      press: (axis, voxel) => (beginStep(), pen.press(axis, voxel), planes.draw()),
      drag: (axis, voxel) => (pen.drag(axis, voxel), planes.draw()),
      release: (axis) => (pen.release(axis), endStep()),
    };
  }

  const tools = {
    move: null,
    add: clickTool((voxel) => addPart(drawing, hints, voxel)),
    remove: clickTool((voxel) => removePart(drawing, voxel)),
    pen: penTool(1),
    erase: penTool(0),
  };
  const follow = (control, type, apply) => (control.addEventListener(type, apply), apply());
  follow(editor.querySelector(".tools"), "change", () => {
    const { value, dataset } = editor.querySelector("[name=tool]:checked");
    planes.tool = tools[value];
    byId("tool-hint").textContent = dataset.hint;
  });
  follow(byId("width"), "input", () => (byId("width-shown").textContent = `${byId("width").value} mm`));
  follow(byId("brightness"), "input", () => planes.setBrightness(byId("brightness").valueAsNumber));
  follow(byId("show"), "change", () => ((planes.showsMask = byId("show").checked), planes.draw()));
  margin.addEventListener("input", () => (drawing.resize(margin.valueAsNumber), show()));
  margin.addEventListener("change", () => draft.save(drawing.mask, strokes));

  const undo = () => step(() => drawing.undo());
  byId("undo").addEventListener("click", undo);
  addEventListener("keydown", (event) => (event.ctrlKey || event.metaKey) && event.key === "z" && undo());
  byId("restart").addEventListener("click", () => step(() => drawing.replaceWith(startingMask)));
  byId("download").addEventListener("click", async () => saveFile(await scan.fileOf(drawing.mask), `outline-${scanId}.nii.gz`));

  onSubmit(byId("confirm"), "Sending the outline…", async () => {
    if (!drawing.mask.includes(1)) throw new Error("Nothing is marked yet. Draw the lesion with the pen, and confirm then.");
    const body = new FormData();
    body.set("scan_id", scanId);
    body.set("lesion", await scan.fileOf(drawing.mask), "outline.nii.gz");
    goTo(withChosenModel(`/scans/${(await post("/v1/normalisations", body)).id}`));
  });

  const { volumeMl, fullestSlice } = show();
  if (volumeMl) planes.moveTo(heartOf(drawing, fullestSlice));
}

whileBusy(byId("confirm"), "Loading the scan…", open);
