// Forms that end in a prediction. Their covariates travel as one JSON object.
import { goTo, onSubmit, post } from "./service.js";

export function predictOnSubmit(form) {
  onSubmit(form, "Predicting…", async () => {
    const body = new FormData(form);
    const inputs = [...form.querySelectorAll("[data-covariate]")];
    body.set("covariates", JSON.stringify(Object.fromEntries(inputs.map((input) => [input.dataset.covariate, input.value]))));
    const prediction = await post("/v1/predictions", body);
    form.reset(); // going back must not carry this patient's values over to the next
    goTo(`/results/${prediction.id}`);
  });
}
