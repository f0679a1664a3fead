import { fetchFile, goTo, onSubmit, post } from "./service.js";

for (const form of document.querySelectorAll("#synthetic")) {
  onSubmit(form, "Making a synthetic cohort. This takes a few seconds…", async () => {
    const body = new FormData(form);
    body.set("lesions", await fetchFile("/samples/cohort/lesions.zip", "lesions.zip"));
    body.set("scores", await fetchFile("/samples/cohort/scores.csv", "scores.csv"));
    goTo(`/train/${(await post("/v1/trainings", body)).id}`);
  });
}
