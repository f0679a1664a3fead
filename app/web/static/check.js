// @ts-check
// The page on which a person checks the lesion's side and the fit, and then asks for the prediction.
import { findAll } from "./dom.js";
import { predictOnSubmit } from "./patient-fields.js";
import { turnPicturesWithConvention } from "./viewer/convention.js";

turnPicturesWithConvention();
// Without an active model there is nothing to send.
for (const form of findAll("#predict:has([name=normalisation_id])", HTMLFormElement)) predictOnSubmit(form);
