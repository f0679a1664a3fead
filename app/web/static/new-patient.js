// Gathers one patient's files, or a study in the PACS, and sends them for the service to tell what they are.
import { searchOnSubmit } from "./pacs.js";
import { patientFields } from "./patient-fields.js";
import { byId, element, fetchFile, goTo, onSubmit, post, showProblem, whileBusy, withChosenModel } from "./service.js";

const form = byId("patient");
const SAMPLE_REFERENCE = "synthetic sample";
const MOST_LISTED = 4;

// Each has a `label`, and `files` or a `studyUid`. One with a `reference` stands alone, and brings that reference along.
let chosen = [];

function choose(items) {
  // A made-up lesion must never be filed under a patient, nor one patient's files under another's ID.
  if (chosen[0]?.reference === form.patient_ref.value) form.patient_ref.value = "";
  if (items[0]?.reference) form.patient_ref.value = items[0].reference;
  chosen = items;
  byId("drop").hidden = Boolean(items[0]?.studyUid);
  byId("chosen").replaceChildren(...items.map(row));
  showProblem(null);
}

function row(item) {
  const remove = element("button", "Remove", Object.assign(element("span", ` ${item.label}`), { className: "unseen" }));
  Object.assign(remove, { type: "button", className: "plain" }).addEventListener("click", () => choose(chosen.filter((each) => each !== item)));
  return element("li", element("bdi", item.label), remove);
}

function addFiles(files, folderName) {
  const together = [{ label: `${folderName ? `${folderName}: ` : ""}${files.length} files`, files }];
  const added = folderName || files.length > MOST_LISTED ? together : files.map((file) => ({ label: file.name, files: [file] }));
  const kept = chosen.filter((item) => !("reference" in item) && !added.some(({ label }) => label === item.label));
  if (files.length) choose([...kept, ...added]);
}

async function filesIn(entry) {
  if (entry.isFile) return [await new Promise((resolve, reject) => entry.file(resolve, reject))];
  const [reader, files] = [entry.createReader(), []];
  // A folder is listed in portions, until an empty one comes.
  for (let entries; (entries = await new Promise((resolve, reject) => reader.readEntries(resolve, reject))).length; ) {
    for (const each of entries) files.push(...(await filesIn(each)));
  }
  return files;
}

for (const input of [byId("files"), byId("folder")]) {
  const take = () => {
    addFiles([...input.files], input.files[0]?.webkitRelativePath.split("/")[0]);
    input.value = "";
  };
  input.addEventListener("change", take);
  take(); // what was chosen before this script came
}

byId("drop").addEventListener("drop", ({ dataTransfer }) => {
  const dropped = [...dataTransfer.items].map((item) => ({ entry: item.webkitGetAsEntry(), file: item.getAsFile() }));
  addFiles(dropped.filter(({ entry, file }) => file && !entry?.isDirectory).map(({ file }) => file));
  whileBusy(form, "Listing the files…", async () => {
    for (const { entry } of dropped) if (entry?.isDirectory) addFiles(await filesIn(entry), entry.name);
  });
});

byId("sample").addEventListener("click", () =>
  whileBusy(form, "Fetching the sample…", async () => {
    const file = await fetchFile("/samples/lesion.nii.gz", "synthetic-sample.nii.gz");
    choose([{ label: file.name, files: [file], reference: SAMPLE_REFERENCE }]);
    return "A synthetic lesion is chosen. Press Continue.";
  }),
);

if (byId("pacs")) {
  searchOnSubmit(byId("pacs"), (study, label) => {
    choose([{ label: `From the PACS: ${label}`, studyUid: study.study_uid, reference: study.patient_id ?? "" }]);
    form.querySelector("button:not([type])").focus();
  });
}

onSubmit(form, "Sending…", async () => {
  const body = patientFields(form);
  for (const { files = [], studyUid } of chosen) {
    for (const file of files) body.append("files", file);
    if (studyUid) body.set("study_uid", studyUid);
  }
  const { next } = await post("/patients", body);
  form.reset(); // going back must not carry this patient's files or values over to the next
  choose([]);
  goTo(next.startsWith("/results/") ? next : withChosenModel(next));
});
