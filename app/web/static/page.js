// What all pages share: the session, local times, menus, buttons and forms that make one request, and drop zones.
import { signOut, watchSession } from "./idle.js";
import { address, byId, goTo, onSubmit, post, request, saveFile, showProblem, whileBusy, withChosenModel } from "./service.js";
import { makeSortable } from "./sorting.js";

const { idleMinutes } = document.body.dataset;
if (idleMinutes) watchSession(60_000 * idleMinutes);
byId("sign-out")?.addEventListener("click", ({ target }) => whileBusy(target, "", signOut));
document.querySelectorAll("table[data-sortable]").forEach(makeSortable);

// This comes after every script of the page. A press before it would be lost, or send a form's values in the address.
addEventListener("DOMContentLoaded", () => {
  document.body.classList.remove("loading");
  document.querySelector("[autofocus]")?.focus();
});

// The month in letters, since 03/04 is two days in two countries.
const MOMENT = { day: "numeric", month: "short", year: "numeric", hour: "2-digit", minute: "2-digit", timeZoneName: "short" };
for (const time of document.querySelectorAll("time")) {
  time.textContent = new Date(time.dateTime).toLocaleString("en-GB", MOMENT);
}

// A menu closes on Escape, and on a click anywhere else.
for (const menu of document.querySelectorAll(".menu")) {
  addEventListener("click", ({ target }) => menu.contains(target) || (menu.open = false));
  menu.addEventListener("keydown", ({ key }) => {
    if (key !== "Escape") return;
    menu.open = false;
    menu.querySelector("summary").focus();
  });
}

for (const select of document.querySelectorAll("select[data-reload-with]")) {
  select.addEventListener("change", () => (location.search = new URLSearchParams({ [select.dataset.reloadWith]: select.value })));
}

for (const box of document.querySelectorAll("[data-submits]")) box.addEventListener("change", () => box.form.requestSubmit());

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
      if (then) goTo(withChosenModel(then));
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
      saveFile(await response.blob(), download);
    });
  });
}

// A file dropped beside a zone would make the browser leave the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());

for (const zone of document.querySelectorAll(".drop")) {
  for (const type of ["dragover", "dragleave", "drop"]) {
    zone.addEventListener(type, () => zone.classList.toggle("over", type === "dragover"));
  }
  const input = zone.querySelector("input[name]");
  if (!input) continue; // its page gathers the files itself
  zone.addEventListener("drop", ({ dataTransfer: { files } }) => {
    if (files.length > 1 && !input.multiple) {
      showProblem("Drop one file here. An .hdr and its .img go together in one zip.");
    } else if (files.length) {
      input.files = files;
      input.dispatchEvent(new Event("change", { bubbles: true }));
    }
  });
}
