import { onSubmit, sendJson } from "./service.js";

for (const form of document.querySelectorAll("#label")) {
  onSubmit(form, "", async () => {
    const text = (field) => field.value.trim() || null;
    const label = ["name", "description", "stage", "scan_stage"].map((name) => [name, text(form.elements[name])]);
    const inputs = [...form.querySelectorAll("[data-input]")].map((row) => {
      const [label, unit] = [...row.querySelectorAll("input")].map(text);
      return { name: row.dataset.input, label, unit };
    });
    await sendJson("PATCH", form.dataset.url, { ...Object.fromEntries(label), inputs });
    location.reload();
  });
}
