import { goTo, onSubmit, post } from "./service.js";

const form = document.getElementById("batch");
onSubmit(form, "Uploading and predicting…", async () => {
  // The service keeps the answer under this key, and the next page shows it. randomUUID would need HTTPS.
  const key = crypto.getRandomValues(new Uint32Array(4)).join("x");
  await post("/v1/predictions/batch", new FormData(form), { "Idempotency-Key": key });
  form.reset();
  goTo(`/batches/${key}`);
});
