// @ts-check
// Forms that describe a patient. Their covariates travel as one JSON object, and the time since the stroke in days.
import { findAll } from "./dom.js";
import { goTo, onSubmit, post } from "./service.js";

const DAY_MS = 86_400_000;
const MINUTE_MS = 60_000;

/** The day where the browser is, which need not be the server's. */
function today() {
  const now = new Date();
  return new Date(now.getTime() - now.getTimezoneOffset() * MINUTE_MS).toISOString().slice(0, 10);
}

/**
 * @param {HTMLFormElement} form
 * @returns {number | null} Null while the number, its unit or the date is missing.
 */
export function daysSinceStroke(form) {
  const [stroke] = findAll("#stroke-date", HTMLInputElement, form);
  if (stroke?.value) return (Date.parse(stroke.max) - Date.parse(stroke.value)) / DAY_MS;
  const [since] = findAll("#since", HTMLInputElement, form);
  const [unit] = findAll("#since-unit", HTMLSelectElement, form);
  return since?.value && unit.value ? Math.round(since.valueAsNumber * Number(unit.value)) : null;
}

/**
 * Asks for the unit as soon as there is a number, and says at once if the time doesn't suit the model.
 * @param {HTMLFormElement} form
 * @param {HTMLElement} remark
 */
function judgeTime(form, remark) {
  const [since] = findAll("#since", HTMLInputElement, form);
  const [unit] = findAll("#since-unit", HTMLSelectElement, form);
  const [rule] = findAll("[data-accepted-days]", HTMLElement, form);
  const [first, last] = (rule?.dataset.acceptedDays ?? "").split(" ").map(Number);
  const days = daysSinceStroke(form);
  if (unit) unit.required = since.value !== "";
  const isDoubted = rule && days !== null && (days < first || days > last);
  const text = isDoubted ? `That is day ${days}. ${rule.dataset.doubt}` : "";
  if (remark.textContent !== text) remark.textContent = text; // a screen reader announces every change
}

for (const input of findAll("input[name=assessed_on]", HTMLInputElement)) input.defaultValue ||= today();

for (const remark of findAll("#since-doubt", HTMLElement)) {
  const form = /** @type {HTMLFormElement} */ (remark.closest("form"));
  form.addEventListener("input", () => judgeTime(form, remark));
  judgeTime(form, remark);
}

/** @param {HTMLFormElement} form */
export function patientFields(form) {
  const body = new FormData(form);
  const inputs = [...findAll("[data-covariate]", HTMLInputElement, form), ...findAll("[data-covariate]", HTMLSelectElement, form)];
  body.set("covariates", JSON.stringify(Object.fromEntries(inputs.map((input) => [input.dataset.covariate, input.value]))));
  body.set("days_since_stroke", String(daysSinceStroke(form) ?? ""));
  return body;
}

/** @param {HTMLFormElement} form */
export function predictOnSubmit(form) {
  onSubmit(form, "Predicting…", async () => {
    const prediction = await post("/v1/predictions", patientFields(form));
    form.reset(); // going back must not carry this patient's values over to the next
    goTo(`/results/${prediction.id}`);
  });
}
