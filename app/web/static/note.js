// @ts-check
// Copies the page's note, for the patient's record.
import { find, findAll } from "./dom.js";

/** @param {HTMLElement} text */
async function copy(text) {
  getSelection()?.selectAllChildren(text);
  // The clipboard API needs HTTPS and, in a frame, a permission.
  if (document.execCommand("copy")) return true;
  try {
    await navigator.clipboard.writeText(text.textContent ?? "");
    return true;
  } catch {
    return false;
  }
}

for (const button of findAll("#copy", HTMLButtonElement)) {
  button.addEventListener("click", async () => {
    const note = find("#note", HTMLElement);
    note.hidden = false;
    const isCopied = await copy(find("blockquote", HTMLElement, note));
    find("[role=status]", HTMLElement, note).textContent = isCopied ? "Copied:" : "Press Ctrl+C to copy this:";
  });
}
