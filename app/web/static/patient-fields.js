// Forms that describe a patient. Their covariates travel as one JSON object, and the time since the stroke in days.
import { goTo, onSubmit, post } from "./service.js";

const DAY_MS = 86_400_000;

function daysSinceStroke(form) {
  const { since, "since-unit": unit, "stroke-date": stroke } = form.elements;
  if (stroke?.value) return (Date.parse(stroke.max) - Date.parse(stroke.value)) / DAY_MS;
  return since?.value ? Math.round(since.valueAsNumber * unit.value) : "";
}

export function patientFields(form) {
  const body = new FormData(form);
  const inputs = [...form.querySelectorAll("[data-covariate]")];
  body.set("covariates", JSON.stringify(Object.fromEntries(inputs.map((input) => [input.dataset.covariate, input.value]))));
  body.set("days_since_stroke", daysSinceStroke(form));
  return body;
}

export function predictOnSubmit(form) {
  onSubmit(form, "Predicting…", async () => {
    const prediction = await post("/v1/predictions", patientFields(form));
    form.reset(); // going back must not carry this patient's values over to the next
    goTo(`/results/${prediction.id}`);
  });
}
