// Picking another series of the study, which starts its job again.
import { byId, sendJson, whileBusy } from "../service.js";

const picker = byId("series");
const shown = picker?.value;
picker?.addEventListener("change", () => {
  const place = Number(picker.value);
  picker.value = shown; // until the service has taken it
  if (picker.dataset.isDrawnOn && !confirm("Changing the series discards what you have drawn. Change it?")) return;
  whileBusy(picker, "", async () => {
    await sendJson("PUT", picker.dataset.url, { place });
    location.reload();
  });
});
