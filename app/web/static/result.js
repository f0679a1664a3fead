import { conventionSwitch, Planes } from "./planes.js";
import { byId, request, whileBusy } from "./service.js";
import "./visits.js";
import { fetchVolume } from "./volume.js";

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
    const { already_stored } = await sent.json();
    byId("done").textContent = `The report and the outline are ${already_stored ? "already" : "now"} in the patient's study in the PACS.`;
  }),
);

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
