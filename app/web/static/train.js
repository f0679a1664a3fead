import { scatter } from "./scatter.js";
import { byId, element, fillFileInput, goTo, inPageWords, onSubmit, post, showProblem, whileBusy } from "./service.js";

const MOST_NAMED = 10;
const form = document.getElementById("train");
const findings = document.getElementById("findings");

const pickers = [...form.querySelectorAll("[data-columns]")];
const picked = (picker) => [...picker.querySelectorAll(":checked")].map((box) => box.value);

function fields() {
  const body = new FormData(form);
  for (const picker of pickers) body.set(picker.dataset.columns, picked(picker).join(","));
  return body;
}

async function offerColumns() {
  const [body, [table]] = [new FormData(), form.scores.files];
  for (const name of ["id_column", "score_column"]) body.set(name, form[name].value);
  body.set("scores", table);
  const { others } = table ? await post("/v1/trainings/columns", body).catch((error) => (showProblem(error.message), {})) : {};
  if (table !== form.scores.files[0]) return; // another was chosen meanwhile
  for (const picker of pickers) {
    const before = picked(picker);
    const box = (value) => Object.assign(element("input"), { type: "checkbox", value, checked: before.includes(value) });
    // The API parts names at commas, and finds a column without its punctuation.
    const choice = (name) => Object.assign(element("label", box(name.replaceAll(",", " ")), name), { className: "choice" });
    picker.querySelector("div").replaceChildren(...(others ?? []).map(choice));
    picker.hidden = !others?.length;
  }
}
for (const input of [form.scores, form.id_column, form.score_column]) input.addEventListener("change", offerColumns);

function notice(kind, text) {
  return Object.assign(element("li", element("strong", `${kind}: `), inPageWords(text)), { className: kind.toLowerCase() });
}

function exclusions(ids, reason) {
  const [first, rest] = [ids.slice(0, MOST_NAMED), ids.slice(MOST_NAMED)];
  const item = notice("Excluded", `${first.join(", ")} (${reason})`);
  if (rest.length) item.append(element("details", element("summary", `${rest.length} more`), rest.join(", ")));
  return item;
}

function maskRow(mask) {
  const found = [mask.error, ...mask.warnings].filter(Boolean).map((item) => item.detail);
  if (!mask.included) found.unshift("Not used.");
  const cells = [mask.file, mask.id, mask.score, mask.volume_ml?.toFixed(1), mask.side, inPageWords(found.join(" ")) || "None"];
  return element("tr", ...cells.map((cell) => element("td", cell ?? "–")));
}

function covariateValues({ name, levels, lowest, median, highest, n_patients }) {
  const numbers = median === null ? "No values" : `${lowest} to ${highest}, median ${median}, in ${n_patients} rows`;
  const texts = Object.entries(levels ?? {}).map(([level, count]) => `${level} (${count})`);
  return [element("dt", name), element("dd", texts.join(", ") || numbers)];
}

function show(check) {
  byId("scatter").querySelector("svg")?.remove();
  byId("scatter").prepend(scatter(check.masks.filter((mask) => mask.included)));
  byId("scatter").hidden = !check.n_patients;
  byId("covariate-values").replaceChildren(...check.covariate_values.flatMap(covariateValues));
  byId("summary").textContent = check.ok
    ? `Ready to train on ${check.n_people} patients${check.n_people < check.n_patients ? `, in ${check.n_patients} rows` : ""}.`
    : `Mend ${check.faults.length === 1 ? "this fault" : `these ${check.faults.length} faults`}, then check again.`;
  byId("columns").textContent =
    `ID column: ${check.id_column ?? "not found"}. Score column: ${check.score_column ?? "not found"}. ` +
    `Covariates: ${check.covariates.join(", ") || "none"}.` +
    (check.score_range ? ` The scores run from ${check.score_range.lowest} to ${check.score_range.highest}.` : "") +
    (check.volume_correlation === null ? "" : ` Their correlation with lesion volume is ${check.volume_correlation.toFixed(2)}.`);
  byId("pairing").textContent = check.pairing?.rule ?? "";
  byId("pairs").replaceChildren(...(check.pairing?.examples ?? []).map(({ file, id }) => element("li", `${file} belongs to ${id}`)));
  const mendedByAField = ["missing_column", "ambiguous_column", "ambiguous_match", "duplicate_mask"];
  if (check.faults.some(({ code }) => mendedByAField.includes(code))) form.querySelector("details").open = true;
  const reasons = [...new Set(check.excluded.map((item) => item.reason))];
  const leftOutFor = (reason) => check.excluded.filter((item) => item.reason === reason).map((item) => item.id);
  byId("notices").replaceChildren(
    ...check.faults.map((fault) => notice("Fault", fault.detail)),
    ...check.warnings.map((warning) => notice("Warning", warning.detail)),
    ...reasons.map((reason) => exclusions(leftOutFor(reason), reason)),
  );
  const isPlain = (mask) => mask.included && !mask.warnings.length;
  findings.querySelector("tbody").replaceChildren(...check.masks.sort((a, b) => isPlain(a) - isPlain(b)).map(maskRow));
  byId("go").hidden = !check.ok;
  findings.hidden = false;
  findings.focus();
}

onSubmit(form, "Uploading and reading every mask. A large cohort takes a minute or two…", async () => {
  show(await post("/v1/trainings/check", fields()));
});

byId("method").addEventListener("change", ({ target }) => (byId("method-hint").textContent = target.selectedOptions[0].dataset.hint));

// Findings hold only for what was checked.
for (const type of ["input", "change"]) {
  form.addEventListener(type, ({ target }) => {
    if (!["name", "description", "stage", "scan_stage"].includes(target.name)) findings.hidden = true;
  });
}

byId("start").addEventListener("click", () =>
  whileBusy(findings, "Uploading…", async () => {
    const training = await post("/v1/trainings", fields());
    goTo(`/train/${training.id}`);
  }),
);

byId("sample").addEventListener("click", () =>
  whileBusy(form, "Making a synthetic cohort. This takes a few seconds…", async () => {
    await fillFileInput(form.lesions, "/samples/cohort/lesions.zip", "synthetic-lesions.zip");
    await fillFileInput(form.scores, "/samples/cohort/scores.csv", "synthetic-scores.csv");
    form.synthetic.checked = true;
    form.querySelector("details").open = true;
    byId("name").value = "Synthetic demo";
    form.description.value = "Made-up left-hemisphere lesions and scores";
    return "A synthetic cohort is chosen. Check it next.";
  }),
);
