import { predictOnSubmit } from "./covariates.js";
import { onSubmit, sendJson } from "./service.js";
import { showViewer } from "./viewer.js";

const byId = (id) => document.getElementById(id);

document.querySelectorAll("#narrow").forEach(predictOnSubmit);

for (const form of document.querySelectorAll("#outcome")) {
  onSubmit(form, "", async () => {
    await sendJson("PUT", form.dataset.url, { aq: form.aq.valueAsNumber, measured_on: form.measured_on.value || null });
    location.reload();
  });
}

const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
if (timeZone && timeZone !== "Etc/Unknown") byId("report").search = new URLSearchParams({ timezone: timeZone });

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
byId("radiological").addEventListener("change", ({ target: { checked } }) => {
  sides.textContent = checked ? sides.dataset.radiological : usualSides;
  for (const image of document.querySelectorAll("img[data-sided]")) {
    const source = new URL(image.src);
    source.searchParams.set("radiological", checked);
    image.src = source;
  }
});

showViewer(byId("viewer"), byId("radiological"));
