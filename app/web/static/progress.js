import { request } from "./service.js";

const bar = document.querySelector("progress");
const STAGES = {
  queued: "Waiting for a worker. If this lasts, ask your admin whether one is running.",
  downloading: "Downloading the public cohort…",
  fetching: "Fetching the series from the PACS…",
  proposing: "Removing the face, and looking for the lesion…",
  reading: bar.dataset.reading,
  aligning: "Finding the brain…",
  warping: "Fitting it to the template…",
  fitting: "Fitting and calibrating…",
  validating: "Validating on held-out patients…",
  storing: "Storing the model…",
};
const stage = document.getElementById("stage");

function say(text) {
  if (stage.textContent !== text) stage.textContent = text; // a screen reader announces every change
}

async function poll() {
  try {
    const job = await (await request("GET", bar.dataset.url)).json();
    if (job.finished_at) return location.reload();
    say(STAGES[job.stage]);
    bar.value = job.progress;
  } catch {
    say("The service doesn't answer. The work is kept, and this page keeps trying.");
  }
  setTimeout(poll, 700);
}

poll();
