// @ts-check
// The result page's forms that change the record: corrections, a new visit, and the measured AQ.
import { find, findAll } from "./dom.js";
import { daysSinceStroke, patientFields, predictOnSubmit } from "./patient-fields.js";
import { goTo, onSubmit, post, sendJson } from "./service.js";

const JUST_RECORDED = "#recorded-now";

/** @param {HTMLButtonElement} button */
function toggleFormOf(button) {
  const form = find(`#${button.dataset.opens}`, HTMLFormElement);
  form.hidden = !form.hidden;
  button.ariaExpanded = String(!form.hidden);
  find("input:not([type=hidden])", HTMLInputElement, form).focus();
}

/**
 * Sends only what was changed, so that a batch's path doesn't become a reference, nor a default day a given one.
 * @param {HTMLFormElement} form
 */
function correctOnSubmit(form) {
  const daysBefore = daysSinceStroke(form);
  const inputs = [find("#patient_ref", HTMLInputElement), find("#corrected-day", HTMLInputElement)];
  onSubmit(form, "", async () => {
    const id = form.dataset.prediction;
    const days = daysSinceStroke(form);
    if (days === null && daysBefore !== null) throw new Error("The time since the stroke can be corrected, but not removed.");
    const changed = inputs.filter((input) => input.value.trim() !== input.defaultValue);
    const changes = Object.fromEntries(changed.map((input) => [input.name, input.value.trim() || null]));
    if (changed.length) await sendJson("PATCH", `/v1/predictions/${id}`, changes);
    if (days === daysBefore) return location.reload();
    const corrected = await sendJson("POST", `/results/${id}/time`, { days_since_stroke: days });
    goTo(`/results/${corrected.id}`);
  });
}

/** @param {HTMLFormElement} form */
function addVisitOnSubmit(form) {
  const day = find("#visit-day", HTMLInputElement);
  const [measured] = findAll("#visit-aq", HTMLInputElement);
  /** @type {string | null} A second try, after the measured AQ could not be saved, must not add the visit again. */
  let visitId = null;
  onSubmit(form, "", async () => {
    // The service would take the same day for a correction, and replace that visit's scores.
    if (form.dataset.takenDays?.split(" ").includes(day.value)) {
      throw new Error("There is a visit on that day already. Choose another day, or correct that visit.");
    }
    const fields = patientFields(form);
    if (visitId) fields.set("prediction_id", visitId);
    visitId = (await post("/v1/predictions", fields)).id;
    if (measured?.value) await sendJson("PUT", `/v1/predictions/${visitId}/outcome`, { aq: measured.valueAsNumber, measured_on: day.value });
    form.reset();
    goTo(`/results/${visitId}`);
  });
}

/** @param {HTMLFormElement} form */
function recordOnSubmit(form) {
  onSubmit(form, "", async () => {
    const aq = find("#measured", HTMLInputElement).valueAsNumber;
    await sendJson("PUT", form.dataset.url, { aq, measured_on: find("#measured_on", HTMLInputElement).value || null });
    history.replaceState(null, "", JUST_RECORDED);
    location.reload();
  });
}

for (const button of findAll("[data-opens]", HTMLButtonElement)) {
  button.addEventListener("click", () => toggleFormOf(button));
  if (location.hash === `#${button.dataset.opens}`) toggleFormOf(button);
}
correctOnSubmit(find("#details", HTMLFormElement));
findAll("#narrow", HTMLFormElement).forEach(predictOnSubmit);
findAll("#new-visit", HTMLFormElement).forEach(addVisitOnSubmit);
findAll("#outcome", HTMLFormElement).forEach(recordOnSubmit);

if (location.hash === JUST_RECORDED) {
  history.replaceState(null, "", location.pathname);
  find("#done", HTMLElement).textContent = document.querySelector("#recorded")?.textContent ?? "";
}
