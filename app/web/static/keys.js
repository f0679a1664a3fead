import { onSubmit, sendJson } from "./service.js";

const form = document.getElementById("new-key");
onSubmit(form, "", async () => {
  const { name, role, expires } = Object.fromEntries(new FormData(form));
  const made = await sendJson("POST", "/v1/keys", { name, role, expires_at: expires ? new Date(`${expires}T23:59:59`) : null });
  const shown = document.getElementById("made");
  shown.querySelector("code").textContent = made.key;
  [form.hidden, shown.hidden] = [true, false];
  shown.focus();
});
