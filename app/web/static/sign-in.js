import { goTo, onSubmit, request } from "./service.js";

const form = document.getElementById("sign-in");
onSubmit(form, "", async () => {
  await request("POST", "/session", new URLSearchParams(new FormData(form)));
  goTo(form.dataset.then);
});
