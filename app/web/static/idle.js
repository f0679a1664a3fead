// Takes a patient's data off an unattended screen. Only a person's action keeps the session alive, in any tab.
import { address, isBusy, request } from "./service.js";

const CHECK_EVERY_MS = 1000;
const otherTabs = new BroadcastChannel("aq-session");

export function watchSession(idleMs) {
  const reportEveryMs = Math.min(idleMs / 10, 30_000);
  let askAt = Date.now();
  let reportedAt = -Infinity;
  let hasActed = false;

  async function secondsLeft() {
    const answer = await fetch(address("/session"), { signal: AbortSignal.timeout(10_000) });
    return (await answer.json()).seconds_left;
  }

  // By the clock and not by one long timer, which stands still while a computer sleeps.
  let endsAt = Date.now() + idleMs;
  async function check() {
    if (hasActed && Date.now() - reportedAt > reportEveryMs) {
      [hasActed, reportedAt] = [false, Date.now()];
      await request("POST", "/session/activity").then(() => (endsAt = Date.now() + idleMs), () => {});
    }
    if (Date.now() >= askAt && !isBusy()) {
      await secondsLeft().then((left) => left >= 0 && (endsAt = Date.now() + 1000 * left), () => {});
      if (Date.now() >= endsAt) return leave();
      askAt = Math.min(endsAt, Date.now() + 60_000);
    }
    setTimeout(check, Math.min(CHECK_EVERY_MS, reportEveryMs));
  }

  for (const type of ["pointerdown", "pointerup", "keydown", "wheel", "input"]) {
    addEventListener(type, (event) => (hasActed ||= event.isTrusted), { capture: true, passive: true });
  }
  // Each tab names its session. If another tab has signed out, or signed in anew, this one's is over.
  const { csrf } = document.body.dataset;
  otherTabs.addEventListener("message", ({ data }) => data === csrf || leave());
  otherTabs.postMessage(csrf);
  check();
}

function leave() {
  document.querySelector("main").replaceChildren(); // even if the service can't be reached
  location.reload();
}

export async function signOut() {
  const atTheIssuer = (await request("DELETE", "/session")).headers.get("Location");
  sessionStorage.clear();
  otherTabs.postMessage(null);
  location.assign(atTheIssuer ?? address("/"));
}
