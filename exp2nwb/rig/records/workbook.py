"""Writing one row of an .xlsx workbook.

openpyxl would save the workbook without its charts, its pictures and the values of its formulas.
So the one sheet's XML is edited, and the other members are copied.
"""

import io
import posixpath
import re
import zipfile
from datetime import date
from typing import Any
from xml.dom import minidom
from xml.parsers.expat import ExpatError

from exp2nwb.model.errors import ConversionError
from exp2nwb.rig.records.tabs import Tab

Value = str | float | date

_BOOK, _LINKS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"


def with_workbook_row(raw: bytes, tab: Tab, line: int | None, values: dict[int, Value]) -> bytes:
    """`values` by column go into row `line`, or below the last row that shows anything."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as old:
            book = minidom.parseString(old.read(_BOOK))
            member = _member(book, minidom.parseString(old.read(_LINKS)), tab.name)
            sheet = minidom.parseString(old.read(member))
            _write_row(sheet, tab, line or tab.last_line + 1, values, _day_zero(book))
            for settings in _all(book, "calcPr"):  # formulas may use the new cells
                settings.setAttribute("fullCalcOnLoad", "1")
            edited = {_BOOK: book.toxml("UTF-8"), member: sheet.toxml("UTF-8")}
            written = io.BytesIO()
            with zipfile.ZipFile(written, "w") as new:
                for info in old.infolist():
                    new.writestr(info, edited.get(info.filename) or old.read(info))
    except (zipfile.BadZipFile, ExpatError, LookupError, ValueError, StopIteration) as error:
        raise ConversionError(
            f"{tab.path}: a session cannot be added to this kind of workbook. Save it as .xlsx "
            "or CSV, and use that."
        ) from error
    return written.getvalue()


def _all(node: Any, name: str) -> list[Any]:
    return list(node.getElementsByTagNameNS("*", name))


def _member(book: Any, links: Any, name: str | None) -> str:
    sheet = next(node for node in _all(book, "sheet") if node.getAttribute("name") == name)
    key = next(value for (_, local), value in sheet.attributes.itemsNS() if local == "id")
    link = next(node for node in _all(links, "Relationship") if node.getAttribute("Id") == key)
    return posixpath.normpath(posixpath.join("/xl", link.getAttribute("Target"))).lstrip("/")


def _day_zero(book: Any) -> date:
    is_mac = any(p.getAttribute("date1904") in ("1", "true") for p in _all(book, "workbookPr"))
    return date(1904, 1, 1) if is_mac else date(1899, 12, 30)


def _letters(index: int) -> str:
    return (_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def _position(reference: str) -> tuple[int, str]:
    """Sorts the rows of a sheet, and the cells of a row."""
    if not reference:
        raise ValueError("a cell without an address")
    return len(reference), reference


def _add(parent: Any, name: str, before: Any = None, text: str | None = None) -> Any:
    document = parent.ownerDocument
    prefix = f"{parent.prefix}:" if parent.prefix else ""
    node = parent.insertBefore(document.createElementNS(parent.namespaceURI, prefix + name), before)
    if text is not None:
        node.appendChild(document.createTextNode(text))
    return node


def _child(parent: Any, name: str, reference: str) -> Any:
    """The row or cell with this address, which is made if it is absent."""
    later = (
        n for n in _all(parent, name) if _position(n.getAttribute("r")) >= _position(reference)
    )
    node = next(later, None)
    if node is None or node.getAttribute("r") != reference:
        node = _add(parent, name, node)
        node.setAttribute("r", reference)
    return node


def _write_row(sheet: Any, tab: Tab, line: int, values: dict[int, Value], zero: date) -> None:
    data = _all(sheet, "sheetData")[0]
    cells = {cell.getAttribute("r"): cell for cell in _all(data, "c")}
    dated = [row for row in tab.rows if re.match(r"\d{4}-\d\d-\d\d", tab.cell(row, "date"))]
    row = _child(data, "row", str(line))
    if row.hasAttribute("spans"):
        row.removeAttribute("spans")
    for index, value in values.items():
        cell = _child(row, "c", f"{_letters(index)}{line}")
        if _all(cell, "f"):
            raise ConversionError(
                f"{tab.label}: the cell {cell.getAttribute('r')} holds a formula, which the "
                "session's entry would replace. Clear that cell."
            )
        above = cells.get(f"{_letters(index)}{dated[-1][0]}") if dated else None
        if isinstance(value, date):
            # A number is a date only through its style, which an earlier date lends.
            if above and above.getAttribute("t") in ("", "n") and above.hasAttribute("s"):
                cell.setAttribute("s", above.getAttribute("s"))
                value = (value - zero).days
            else:
                value = value.isoformat()
        _set(cell, value)
    for extent in _all(sheet, "dimension"):
        if found := re.fullmatch(r"(.*:[A-Z]+)(\d+)", extent.getAttribute("ref")):
            extent.setAttribute("ref", f"{found[1]}{max(line, int(found[2]))}")


def _set(cell: Any, value: str | float) -> None:
    for child in list(cell.childNodes):
        cell.removeChild(child)
    cell.setAttribute("t", "inlineStr" if isinstance(value, str) else "n")
    if isinstance(value, str):
        _add(_add(cell, "is"), "t", text=value)
    else:
        _add(cell, "v", text=repr(float(value)).removesuffix(".0"))
