// What all pages share: local times, buttons and forms that make one request, and drop zones.
import { address, element, goTo, onSubmit, post, request, restartIdleTimer, showProblem, whileBusy } from "./service.js";

restartIdleTimer();

// This comes after every script of the page. A press before it would be lost, or send a form's values in the address.
addEventListener("DOMContentLoaded", () => {
  document.body.classList.remove("loading");
  document.querySelector("[autofocus]")?.focus();
});

// The month in letters, since 03/04 is two days in two countries.
const LOCAL = new Intl.DateTimeFormat("en-GB", {
  day: "numeric", month: "short", year: "numeric", hour: "2-digit", minute: "2-digit", timeZoneName: "short",
});
for (const time of document.querySelectorAll("time")) time.textContent = LOCAL.format(new Date(time.dateTime));

for (const form of document.querySelectorAll("form[data-post]")) {
  onSubmit(form, form.dataset.busy, async () => {
    const made = await post(form.dataset.post, new FormData(form));
    form.reset(); // going back must not pair this patient's files with the next one's
    goTo(form.dataset.then + made.id);
  });
}

for (const button of document.querySelectorAll("button[data-method]")) {
  const { method, url, then, confirm: question } = button.dataset;
  button.addEventListener("click", () => {
    if (question && !confirm(question)) return;
    whileBusy(button, "", async () => {
      await request(method, url);
      if (then) goTo(then);
      else location.reload();
    });
  });
}

// In a portal's frame, only a fetch carries the session's cookie: a new tab or a plain download doesn't.
for (const link of window === top ? [] : document.querySelectorAll("a[download], a[target], a[href*='/v1/']")) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    whileBusy(link, "", async () => {
      const response = await request("GET", (link.pathname + link.search).slice(address("").length));
      const [, download] = response.headers.get("Content-Disposition").match(/filename="(.+)"/);
      Object.assign(element("a"), { href: URL.createObjectURL(await response.blob()), download }).click();
    });
  });
}

// A file dropped beside a zone would make the browser leave the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());

for (const zone of document.querySelectorAll(".drop")) {
  const input = zone.querySelector("input");
  for (const type of ["dragover", "dragleave", "drop"]) {
    zone.addEventListener(type, () => zone.classList.toggle("over", type === "dragover"));
  }
  zone.addEventListener("drop", ({ dataTransfer: { files } }) => {
    if (files.length > 1 && !input.multiple) {
      showProblem("Drop one file here. An .hdr and its .img go together in one zip.");
    } else if (files.length) {
      input.files = files;
      input.dispatchEvent(new Event("change", { bubbles: true }));
    }
  });
}
