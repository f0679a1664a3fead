// @ts-check
// Keeps the drawing on the service. What has not arrived there yet waits in this tab, so that a reload loses nothing.
import { isPermanent, request } from "../service.js";
import { fromDraft, toDraft } from "./logic/saving.js";

const RETRY_MS = 3000;

/**
 * A portal's frame may have no storage, and any storage can be full. The service then has the only copy.
 * @template T
 * @param {(storage: Storage) => T} action
 */
function inStorage(action) {
  try {
    return action(sessionStorage);
  } catch {
    return null;
  }
}

export class Draft {
  /** @type {string | null} */
  #unsent = null;
  #isSending = false;
  #isScanGone = false;

  /**
   * @param {string} url
   * @param {string} series
   * @param {{ onState: (text: string) => void, onRefusal: (text: string) => void }} page
   */
  constructor(url, series, page) {
    this.url = url;
    this.series = series;
    this.page = page;
  }

  /**
   * Null if nothing was drawn on this series.
   * @param {number} voxelCount
   */
  async load(voxelCount) {
    const unsent = inStorage((storage) => storage.getItem(this.url));
    const text = unsent ?? (await (await request("GET", this.url)).text());
    const cells = text ? fromDraft(text, this.series, voxelCount) : null;
    if (cells && unsent) this.save(cells);
    return cells;
  }

  /** @param {Uint8Array} cells */
  save(cells) {
    if (this.#isScanGone) return;
    const text = toDraft(cells, this.series);
    this.#unsent = text;
    inStorage((storage) => storage.setItem(this.url, text));
    if (!this.#isSending) this.#send();
  }

  /** One at a time, so that an earlier drawing can't overtake a later one. */
  async #send() {
    this.#isSending = true;
    while (this.#unsent) {
      const sent = this.#unsent;
      try {
        this.page.onState("Saving…");
        await request("PUT", this.url, sent);
        if (this.#unsent === sent) this.#unsent = null;
        if (!this.#unsent) this.page.onState("Your drawing is saved.");
      } catch (error) {
        await this.#afterFailure(/** @type {import("../service.js").Refusal} */ (error));
      }
    }
    inStorage((storage) => storage.removeItem(this.url));
    this.#isSending = false;
  }

  /** @param {import("../service.js").Refusal} error */
  async #afterFailure(error) {
    if (!isPermanent(error)) {
      this.page.onState(`Not saved yet. ${error.message}`);
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      return;
    }
    this.#unsent = null;
    this.#isScanGone = error.status === 404;
    const cause = this.#isScanGone ? "This scan has been deleted, or its time has run out." : error.message;
    this.page.onState("Not saved.");
    this.page.onRefusal(`${cause} Your drawing is only on this screen. Download the mask to keep it, and send it with the scan.`);
  }
}
