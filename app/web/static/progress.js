// @ts-check
// Follows a job until it ends, and then loads its page again.
import { find } from "./dom.js";
import { isPermanent, request } from "./service.js";

const POLL_MS = 400;
const bar = find("progress", HTMLProgressElement);
const stage = find("#stage", HTMLElement);
/** @type {Record<string, string | undefined>} */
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

function say(text = "") {
  if (stage.textContent !== text) stage.textContent = text; // a screen reader announces every change
}

async function poll() {
  try {
    const job = await (await request("GET", bar.dataset.url)).json();
    if (job.finished_at) return location.reload();
    say(job.stage === "rate_limited" ? job.warnings[0]?.detail : STAGES[job.stage]);
    bar.value = job.progress;
  } catch (caught) {
    const error = /** @type {import("./service.js").Refusal} */ (caught);
    if (isPermanent(error)) {
      bar.hidden = true;
      return say(error.status === 404 ? "This has been deleted, so the work has stopped. Start again if you still need it." : error.message);
    }
    say("The service doesn't answer. The work is kept, and this page keeps trying.");
  }
  setTimeout(poll, POLL_MS);
}

poll();
