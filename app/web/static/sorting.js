// Sorts a table by the column whose heading is pressed: by number, by time or by text. Empty cells go last.
import { element } from "./service.js";

const byText = new Intl.Collator("en", { numeric: true, sensitivity: "base" }).compare;

function keyOf(cell) {
  const text = cell?.textContent.trim() ?? "";
  if (text === "" || text === "–" || cell.colSpan > 1) return null;
  if (cell.firstElementChild?.matches("time")) return Date.parse(cell.firstElementChild.dateTime);
  const number = text.match(/^[<>]?(-?\d+(\.\d+)?)(%|\s|$)/);
  return number ? Number(number[1]) : text;
}

function sortBy(table, heading) {
  const direction = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = direction > 0 ? "ascending" : "descending";
  const rows = [...table.tBodies[0].rows].map((row) => ({ row, key: keyOf(row.cells[heading.cellIndex]) }));
  rows.sort(({ key: a }, { key: b }) => {
    if (a === null || b === null) return (a === null) - (b === null);
    return direction * (typeof a === "number" && typeof b === "number" ? a - b : byText(String(a), String(b)));
  });
  table.tBodies[0].append(...rows.map(({ row }) => row));
}

export function makeSortable(table) {
  for (const heading of table.querySelectorAll("thead th:not(:has(.unseen))")) {
    const button = Object.assign(element("button", ...heading.childNodes), { type: "button", className: "sort" });
    button.addEventListener("click", () => sortBy(table, heading));
    heading.append(button);
  }
}
