import { onSubmit, sendJson } from "./service.js";

for (const form of document.querySelectorAll("#label")) {
  onSubmit(form, "", async () => {
    const label = [...new FormData(form)].map(([name, value]) => [name, value.trim() || null]);
    await sendJson("PATCH", form.dataset.url, Object.fromEntries(label));
    location.reload();
  });
}
