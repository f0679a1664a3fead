// Talking to the service. What comes back is only ever shown as text.

const { csrf, root, fieldLabels } = document.body.dataset;
const LABELS = new Map(Object.entries(JSON.parse(fieldLabels)));
let tasksUnderWay = 0;

// The service may be served under a prefix.
export const address = (path) => root + path;
export const goTo = (path) => location.assign(address(path));
export const byId = (id) => document.getElementById(id);
export const isBusy = () => tasksUnderWay > 0;

// A researcher's choice of model travels from page to page in the address.
export function withChosenModel(path) {
  const model = new URLSearchParams(location.search).get("model");
  return model ? `${path}?${new URLSearchParams({ model })}` : path;
}

/**
 * Errors name the API's fields and a model's columns. A person knows both by the form's labels.
 * @param {string} text
 */
export function inPageWords(text) {
  const inputs = [...document.querySelectorAll("[data-covariate]")];
  const columns = new Map(inputs.map((input) => [input.dataset.covariate, input.labels[0].firstChild.textContent.trim()]));
  return text
    .replace(/ \(programs: [^)]*\)/g, "")
    .replace(/`([^`]+)`|Field '(\w+)'/g, (_, name, field) => `“${LABELS.get(name ?? field) ?? columns.get(name) ?? name ?? field}”`)
    .replace(/(?:Covariate )?(?<!\w)'([^']+)'|\b(\w+_\w+)\b/g, (found, quoted, bare) => (columns.has(quoted ?? bare) ? `“${columns.get(quoted ?? bare)}”` : found));
}

/** An answer of the service that says no. An error without a status means that no answer came. */
export class Refusal extends Error {
  /**
   * @param {string} message
   * @param {number} status
   */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/**
 * Whether sending the same request again is of no use.
 * @param {Refusal} error
 */
export const isPermanent = ({ status }) => status >= 400 && status < 500 && ![408, 429].includes(status);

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
    throw new Refusal(problem.detail, problem.status);
  }
  if (!response.ok) throw new Refusal(`The server answered ${response.status}. Try again, and tell your admin if it lasts.`, response.status);
  return response;
}

export const post = async (url, form, headers) => (await request("POST", url, form, headers)).json();

export const sendJson = async (method, url, value) =>
  (await request(method, url, JSON.stringify(value), { "Content-Type": "application/json" })).json();

export const fetchFile = async (url, name) => new File([await (await request("GET", url)).blob()], name);

export function showProblem(message) {
  const box = byId("problem");
  box.replaceChildren(element("strong", "That didn't work. "), inPageWords(message ?? ""));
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
  tasksUnderWay++;
  try {
    status.textContent = (await work()) ?? "";
  } catch (error) {
    status.textContent = "";
    showProblem(error.message);
  } finally {
    buttons.forEach((button) => (button.disabled = false));
    if (document.activeElement === document.body) focused.focus();
    tasksUnderWay--;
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

export function saveFile(blob, download) {
  Object.assign(element("a"), { href: URL.createObjectURL(blob), download }).click();
}
