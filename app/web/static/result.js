import { predictOnSubmit } from "./patient-fields.js";
import { conventionSwitch, Planes } from "./planes.js";
import { byId, onSubmit, request, sendJson, whileBusy } from "./service.js";
import { fetchVolume } from "./volume.js";

const JUST_RECORDED = "#recorded-now";
const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
const inLocalTime = timeZone && timeZone !== "Etc/Unknown" ? `?${new URLSearchParams({ timezone: timeZone })}` : "";

byId("report").search = inLocalTime;
document.querySelectorAll("#narrow").forEach(predictOnSubmit);

for (const button of document.querySelectorAll("[data-opens]")) {
  const form = byId(button.dataset.opens);
  button.addEventListener("click", () => {
    form.hidden = !form.hidden;
    button.ariaExpanded = !form.hidden;
    form.querySelector("input").focus();
  });
}

onSubmit(byId("reference"), "", async () => {
  await sendJson("PATCH", byId("reference").dataset.url, { patient_ref: byId("patient_ref").value.trim() || null });
  location.reload();
});

for (const form of document.querySelectorAll("#outcome")) {
  onSubmit(form, "", async () => {
    await sendJson("PUT", form.dataset.url, { aq: form.aq.valueAsNumber, measured_on: form.measured_on.value || null });
    history.replaceState(null, "", JUST_RECORDED);
    location.reload();
  });
}
if (location.hash === JUST_RECORDED) {
  history.replaceState(null, "", location.pathname);
  byId("done").textContent = byId("recorded")?.textContent ?? "";
}

byId("reveal")?.addEventListener("click", ({ target }) => {
  const parts = document.querySelectorAll("[data-with-number]");
  parts.forEach((part) => (part.hidden = false));
  target.hidden = true;
  parts[0].focus();
});

byId("to-pacs")?.addEventListener("click", ({ target }) =>
  whileBusy(target, "", async () => {
    byId("done").textContent = "Sending…";
    const sent = await request("POST", target.dataset.url + inLocalTime).finally(() => (byId("done").textContent = ""));
    const { already_stored } = await sent.json();
    byId("done").textContent = `The report and the outline are ${already_stored ? "already" : "now"} in the patient's study in the PACS.`;
  }),
);

byId("copy").addEventListener("click", async () => {
  const [status, text] = byId("note").children;
  byId("note").hidden = false;
  getSelection().selectAllChildren(text);
  // The clipboard API needs HTTPS and, in a frame, a permission.
  const copied = document.execCommand("copy") || (await navigator.clipboard?.writeText(text.textContent).then(() => true, () => false));
  status.textContent = copied ? "Copied:" : "Press Ctrl+C to copy this:";
});

// One switch turns every picture on the page, so that left never means two things at once.
const sides = byId("sides");
const usualSides = sides.textContent;
conventionSwitch((isRadiological) => {
  sides.textContent = isRadiological ? sides.dataset.radiological : usualSides;
  for (const image of document.querySelectorAll("img[data-sided]")) {
    const source = new URL(image.src);
    source.searchParams.set("radiological", isRadiological);
    image.src = source;
  }
});

async function showBrain(card) {
  const [brain, lesion] = await Promise.all([card.dataset.brain, card.dataset.lesion].map(fetchVolume));
  const planes = new Planes(card.querySelector(".planes"), brain, lesion.data);
  planes.moveTo(brain.voxelAt(card.dataset.centre.split(",").map(Number)));
}

// Without the viewer, the service's own slices take its place.
showBrain(byId("lesion")).catch(() => byId("lesion").querySelector(".planes").replaceWith(document.querySelector("img[data-sided]").cloneNode()));
