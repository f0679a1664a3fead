// Searching the PACS. The names that come back are shown for a person to check, and go no further.
import { byId, element, onSubmit, request } from "./service.js";

const day = (text) => (text ? new Date(text).toLocaleDateString("en-GB", { dateStyle: "medium", timeZone: "UTC" }) : "date unknown");

export function searchOnSubmit(form, onChosen) {
  function row(study) {
    const who = `${study.patient_name ?? "No name"}, born ${day(study.birth_date)}`;
    const scans = study.series.filter(({ modality }) => ["MR", "CT"].includes(modality));
    const what = [day(study.study_date), study.description, `ID ${study.patient_id ?? "unknown"}`, `${scans.length} MR or CT series`];
    const use = Object.assign(element("button", "Use this study"), { type: "button", className: "quiet", hidden: !scans.length });
    use.addEventListener("click", () => {
      byId("studies").replaceChildren();
      form.querySelector("[role=status]").textContent = "";
      onChosen(study, `${who}, study of ${day(study.study_date)}`);
    });
    return element("li", element("span", element("bdi", element("strong", who)), element("small", what.filter(Boolean).join(" · "))), use);
  }

  onSubmit(form, "Searching…", async () => {
    byId("studies").replaceChildren();
    const query = new URLSearchParams({ [byId("pacs-key").value]: byId("pacs-value").value });
    const { items } = await (await request("GET", `/v1/pacs/studies?${query}`)).json();
    byId("studies").replaceChildren(...items.map(row));
    return items.length ? "Check the name and the date." : "The PACS has no study under exactly that. Check the number.";
  });
}
