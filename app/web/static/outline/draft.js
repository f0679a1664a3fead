// Keeps the drawing on the service. What has not arrived there yet waits in this tab, so that a reload loses nothing.
import { request } from "../service.js";
import { fromRuns, toRuns } from "./shapes.js";

const RETRY_MS = 3000;

// A portal's frame may have no storage, and any storage can be full. The service then has the only copy.
function inStorage(action) {
  try {
    return action(sessionStorage);
  } catch {
    return null;
  }
}

export class Draft {
  #unsent = null;
  #isSending = false;

  constructor(url, series, onState) {
    Object.assign(this, { url, series, onState });
  }

  // Null if nothing was drawn on this series.
  async load(voxelCount) {
    this.#unsent = inStorage((storage) => storage.getItem(this.url));
    const text = this.#unsent ?? (await (await request("GET", this.url)).text());
    const kept = text ? JSON.parse(text) : null;
    if (kept?.series !== this.series) return (this.#unsent = null);
    this.#send();
    return { mask: fromRuns(kept.mask, voxelCount), strokes: kept.strokes.map(([key, length, runs]) => [key, fromRuns(runs, length)]) };
  }

  save(mask, strokes) {
    const drawn = [...strokes].map(([key, flags]) => [key, flags.length, toRuns(flags)]);
    this.#unsent = JSON.stringify({ series: this.series, mask: toRuns(mask), strokes: drawn });
    inStorage((storage) => storage.setItem(this.url, this.#unsent));
    this.#send();
  }

  // One at a time, so that an earlier drawing can't overtake a later one.
  async #send() {
    if (this.#isSending || !this.#unsent) return;
    this.#isSending = true;
    while (this.#unsent) {
      const sent = this.#unsent;
      try {
        this.onState("Saving…");
        await request("PUT", this.url, sent);
        if (this.#unsent === sent) this.#unsent = null;
      } catch (error) {
        this.onState(`Not saved yet. ${error.message}`);
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      }
    }
    inStorage((storage) => storage.removeItem(this.url));
    this.onState("Your drawing is saved.");
    this.#isSending = false;
  }
}
