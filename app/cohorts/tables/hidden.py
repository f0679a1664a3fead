"""The rows and columns that a workbook hides, by a filter or by hand. calamine doesn't tell."""

import io
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

# By sheet: the numbers of its hidden rows, from 1, and the positions of its hidden columns, from 0.
Hidden = dict[str, tuple[list[int], list[int]]]
_MOST_REPEATED = 100_000  # a sheet's unused rest is often hidden as one run of a million rows


def hidden_in_zip(content: bytes) -> Hidden:
    """Finds the hidden rows and columns of an .xlsx or an .ods."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if "content.xml" in names:
            return _in_ods(archive.read("content.xml"))
        if "xl/_rels/workbook.xml.rels" not in names:
            return {}
        links = _elements(archive.read("xl/_rels/workbook.xml.rels"), "Relationship")
        files = {link["Id"]: "xl/" + link["Target"].removeprefix("/xl/") for _, link in links}
        sheets = {each["name"]: files[each["id"]] for _, each in _elements(archive.read("xl/workbook.xml"), "sheet")}
        return {name: _in_xlsx(archive.read(file)) for name, file in sheets.items() if file in names}


def hidden_in_xls(book: Any) -> Hidden:
    """Finds the hidden rows and columns of an .xls. `book` is xlrd's, opened with its formatting."""
    return {
        sheet.name: (
            [row + 1 for row, about in sheet.rowinfo_map.items() if about.hidden],
            [column for column, about in sheet.colinfo_map.items() if about.hidden],
        )
        for sheet in book.sheets()
    }


def _elements(xml: bytes, *tags: str) -> Iterator[tuple[str, dict[str, str]]]:
    """The elements with these tags, in order, with their attributes. All names are without their prefixes."""
    found = []

    def note(name: str, attributes: dict[str, str]) -> None:
        if (tag := name.rpartition(":")[2]) in tags:
            found.append((tag, {key.rpartition(":")[2]: value for key, value in attributes.items()}))

    parser = expat.ParserCreate()
    parser.StartElementHandler = note
    parser.Parse(xml, True)
    return iter(found)


def _in_xlsx(xml: bytes) -> tuple[list[int], list[int]]:
    rows, columns, number = list[int](), list[int](), 0
    for tag, attributes in _elements(xml, "row", "col") if b"hidden=" in xml else ():
        is_hidden = attributes.get("hidden") in ("1", "true")
        if tag == "row":
            number = int(attributes.get("r", number + 1))
            rows += [number] * is_hidden
        elif is_hidden:
            columns += range(int(attributes["min"]) - 1, int(attributes["max"]))[:_MOST_REPEATED]
    return rows, columns


def _in_ods(xml: bytes) -> Hidden:
    hidden: Hidden = {}
    for tag, attributes in _elements(xml, "table", "table-row", "table-column") if b"visibility=" in xml else ():
        if tag == "table":
            rows, columns = hidden[attributes.get("name", "")] = list[int](), list[int]()
            following = {"table-row": 1, "table-column": 0}
            continue
        count = int(attributes.get("number-rows-repeated") or attributes.get("number-columns-repeated") or 1)
        if attributes.get("visibility") in ("collapse", "filter"):
            (rows if tag == "table-row" else columns).extend(
                range(following[tag], following[tag] + count)[:_MOST_REPEATED]
            )
        following[tag] += count
    return hidden
