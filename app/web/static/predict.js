import { predictOnSubmit } from "./covariates.js";
import { fillFileInput, whileBusy } from "./service.js";

const form = document.getElementById("predict");
const SAMPLE_REFERENCE = "synthetic sample";

predictOnSubmit(form);

// The sample's reference goes with the sample: a made-up lesion must never be filed under a patient, nor the reverse.
form.lesion?.addEventListener("change", () => {
  if (form.patient_ref.value === SAMPLE_REFERENCE) form.patient_ref.value = "";
});

document.getElementById("sample")?.addEventListener("click", () =>
  whileBusy(form, "Fetching the sample…", async () => {
    await fillFileInput(form.lesion, "/samples/lesion.nii.gz", "synthetic-sample.nii.gz");
    form.patient_ref.value = SAMPLE_REFERENCE;
    return "A synthetic lesion is chosen. Fill in the rest, and press Predict.";
  }),
);
