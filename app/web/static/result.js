import { byId, request, whileBusy } from "./service.js";
import { turnPicturesWithConvention } from "./viewer/convention.js";
import { fetchVolume } from "./viewer/files.js";
import { Planes } from "./viewer/planes.js";
import "./visits.js";

const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
const inLocalTime = timeZone && timeZone !== "Etc/Unknown" ? `?${new URLSearchParams({ timezone: timeZone })}` : "";

byId("report").search = inLocalTime;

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
    const { already_stored, outline_problem } = await sent.json();
    const stored = outline_problem ? "The report is" : `The report and the outline are ${already_stored ? "already" : "now"}`;
    byId("done").textContent = `${stored} in the patient's study in the PACS. ${outline_problem ?? ""}`.trim();
  }),
);

turnPicturesWithConvention();

async function showBrain(card) {
  const [brain, lesion] = await Promise.all([card.dataset.brain, card.dataset.lesion].map(fetchVolume));
  const planes = new Planes(card.querySelector(".planes"), brain, lesion.data);
  planes.moveTo(brain.voxelAt(card.dataset.centre.split(",").map(Number)));
}

// Without the viewer, the service's own slices take its place.
showBrain(byId("lesion")).catch(() => byId("lesion").querySelector(".planes").replaceWith(document.querySelector("img[data-sided]").cloneNode()));
