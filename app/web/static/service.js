// Talking to the service. What comes back is only ever shown as text.

const { csrf, idleMinutes, root } = document.body.dataset;
let idleTimer;

// The service may be served under a prefix.
export const address = (path) => root + path;
export const goTo = (path) => location.assign(address(path));

// Takes a patient's data off an unattended screen, just after the session has ended.
export function restartIdleTimer() {
  clearTimeout(idleTimer);
  if (idleMinutes) idleTimer = setTimeout(() => location.reload(), idleMinutes * 60_000 + 5_000);
}

export async function request(method, url, body, headers = {}) {
  let response;
  try {
    response = await fetch(address(url), { method, body, headers: { "X-CSRF-Token": csrf, Prefer: "problem-in-body", ...headers } });
  } catch {
    throw new Error("The service can't be reached, or the file can't be read. Check both, and try again.");
  }
  if (response.headers.get("Content-Type") === "application/problem+json") {
    const problem = await response.json();
    if (problem.code === "session_ended") location.reload();
    throw Object.assign(new Error(problem.detail), { code: problem.code });
  }
  if (!response.ok) throw new Error(`The server answered ${response.status}. Try again, and tell your admin if it lasts.`);
  return response;
}

export const post = async (url, form, headers) => (await request("POST", url, form, headers)).json();

export const sendJson = async (method, url, value) =>
  (await request(method, url, JSON.stringify(value), { "Content-Type": "application/json" })).json();

export const fetchFile = async (url, name) => new File([await (await request("GET", url)).blob()], name);

export function showProblem(message, code) {
  const box = document.getElementById("problem");
  box.replaceChildren(element("strong", "That didn't work. "), message ?? "");
  if (code === "not_in_mni_space") box.append(" ", Object.assign(element("a", "Send it with its scan"), { href: address("/scans") }));
  box.hidden = !message;
  if (message) box.focus();
}

// Runs `work` with the buttons in `scope` off and its status line saying `message`.
export async function whileBusy(scope, message, work) {
  const buttons = scope.matches("button") ? [scope] : [...scope.querySelectorAll("button")];
  const status = scope.querySelector("[role=status]") ?? {};
  const focused = document.activeElement;
  buttons.forEach((button) => (button.disabled = true));
  status.textContent = message;
  showProblem(null);
  clearTimeout(idleTimer);
  try {
    status.textContent = (await work()) ?? "";
  } catch (error) {
    status.textContent = "";
    showProblem(error.message, error.code);
  } finally {
    buttons.forEach((button) => (button.disabled = false));
    if (document.activeElement === document.body) focused.focus();
    restartIdleTimer();
  }
}

export function onSubmit(form, message, work) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    whileBusy(form, message, work);
  });
}

export async function fillFileInput(input, url, name) {
  const chosen = new DataTransfer();
  chosen.items.add(await fetchFile(url, name));
  input.files = chosen.files;
  input.dispatchEvent(new Event("change", { bubbles: true }));
}

export function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}
