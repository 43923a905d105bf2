"""A file's contents as a tree of lines, with types, shapes, units and sizes."""

import html
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import h5py

from exp2nwb.model.errors import size_text
from exp2nwb.model.keys import Key, dotted
from exp2nwb.storage.checksums import comparable
from exp2nwb.storage.hdf5 import TYPE
from exp2nwb.storage.record import PROVENANCE

if TYPE_CHECKING:
    from exp2nwb.reading.objects import Object

_HIDDEN = (("specifications",), PROVENANCE)
_ROUTINE = (TYPE, "namespace", "object_id", "colnames", ".specloc", "exp2nwb")


@dataclass
class Line:
    key: Key
    depth: int
    type: str | None = None
    shape: tuple[int, ...] | None = None
    dtype: str | None = None
    unit: str | None = None
    rate: float | None = None
    bytes: int | None = None
    value: Any = None
    link: str | None = None
    attrs: dict[str, Any] | None = None

    @property
    def summary(self) -> str:
        shape = " x ".join(f"{size:,}" for size in self.shape or ())
        facts = (
            self.link and f"-> {self.link}",
            self.type,
            shape and f"{shape} {self.dtype or 'rows'}",
            self.unit,
            self.rate and f"{self.rate:.9g} Hz",
            shape and self.bytes is not None and size_text(self.bytes),
            self.value is not None and f"= {self.value!r:.100}",
            *(f"{name}={value!r:.100}" for name, value in (self.attrs or {}).items()),
        )
        known = ", ".join(str(fact) for fact in facts if fact)
        return f"{self.key[-1] if self.key else '/'}  {known}".rstrip()

    @property
    def text(self) -> str:
        return "  " * self.depth + self.summary

    def as_json(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if value is not None}
        return {"path": dotted(fields.pop("key")), **fields}


def describe(item: Any, key: Key, depth: int = 0, verbose: bool = False) -> Line:
    names: dict[Any, str] = {}
    attrs = {
        n: comparable(item.attrs[n], item.file, names)
        for n in item.attrs
        if verbose or n in (TYPE, "unit", "rate")
    }
    line = Line(
        key, depth, attrs.get(TYPE), unit=attrs.pop("unit", None), rate=attrs.pop("rate", None)
    )
    line.attrs = {name: value for name, value in attrs.items() if name not in _ROUTINE} or None
    if isinstance(item, h5py.Dataset):
        line.shape, line.bytes = item.shape or None, item.id.get_storage_size()
        is_text = h5py.check_string_dtype(item.dtype)
        line.dtype = "text" if is_text else "links" if item.dtype.kind == "O" else item.dtype.name
        if item.shape is not None and item.size <= 3:
            line.value = comparable(item[()], item.file, names)
    elif "colnames" in item.attrs and isinstance(item.get("id", getlink=True), h5py.HardLink):
        line.shape = getattr(item["id"], "shape", None)
    return line


def lines_of(
    item: Any, key: Key, verbose: bool = False, parents: tuple[Any, ...] = ()
) -> Iterator[Line]:
    depth = len(parents)
    yield describe(item, key, depth, verbose)
    for name in item if isinstance(item, h5py.Group) else ():
        link, inner = item.get(name, getlink=True), (*key, name)
        if inner in _HIDDEN:
            continue
        if isinstance(link, h5py.ExternalLink):
            yield Line(
                inner,
                depth + 1,
                link=f"{link.path} in another file, {link.filename} (not followed)",
            )
        elif isinstance(link, h5py.SoftLink):
            yield Line(inner, depth + 1, link=link.path)
        elif item[name] in (*parents, item):
            yield Line(inner, depth + 1, link="a group that holds it (a link cycle)")
        else:
            yield from lines_of(item[name], inner, verbose, (*parents, item))


def outline(top: "Object") -> Iterator[Line]:
    return lines_of(top._group, top._key)


def as_html(top: "Object") -> str:
    lines, pieces = list(outline(top)), []
    for line, following in zip(lines, [*(line.depth for line in lines[1:]), 0], strict=True):
        text = html.escape(line.summary)
        if following > line.depth:
            state = " open" if line.depth < 2 else ""
            pieces.append(f'<details{state} style="margin-left:1em"><summary>{text}</summary>')
        else:
            pieces.append(f'<div style="margin-left:2em">{text}</div>')
            pieces.append("</details>" * (line.depth - following))
    return f'<div style="font-family:monospace">{"".join(pieces)}</div>'
