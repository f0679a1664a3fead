import { onSubmit, request } from "./service.js";

const form = document.getElementById("from-scan");
onSubmit(form, "Uploading…", async () => {
  const job = await (await request("POST", "/v1/normalisations", new FormData(form))).json();
  form.reset(); // going back must not pair this patient's scan with the next one's mask
  location.assign(`/scans/${job.id}`);
});
