"""What a report is made of. Only a figure's SVG is markup; all else is escaped as text."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from exp2nwb.model.errors import describe, listing
from exp2nwb.viewer.content import Node, Reference

_LONGEST_TEXT = 2000
_ESCAPED_BYTES = 5  # the most that one character of text takes in the page


@dataclass
class Block:
    """A figure, a table or a message, under the path of the object that it shows."""

    title: str = ""
    caption: str = ""
    error: str = ""
    svg: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    style: str = ""  # a class in the style sheet

    @property
    def size(self) -> int:
        """No less than its bytes in the page."""
        texts = [self.title, self.caption, self.error, *self.header]
        texts += [cell for row in self.rows for cell in row]
        return len(self.svg.encode()) + sum(_ESCAPED_BYTES * len(t) + 40 for t in texts) + 200


@dataclass
class Section:
    """`room` is its share of the page's 5 MB."""

    title: str
    room: int
    blocks: list[Block] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(" ", "-")

    def add(self, block: Block) -> bool:
        """Whether there was room for it. A table is cut to fit."""
        total, caption = len(block.rows), block.caption
        while block.size > self.room and len(block.rows) > 1:
            block.rows = block.rows[: len(block.rows) * 3 // 4]
            block.caption = f"{caption} Only {len(block.rows)} of these {total} rows fit.".strip()
        if block.size > self.room:
            return False
        self.room -= block.size
        self.blocks.append(block)
        return True

    def show_each(
        self, nodes: Iterable[Node], make: Callable[[Node], Block | None], most: int
    ) -> "Section":
        """One block for each object. One that cannot be read shows its error in its place."""
        left, shown = [], 0
        for node in nodes:
            if shown >= most:
                left.append(node.path)
                continue
            try:
                block = make(node)
            except Exception as error:
                block = Block(error=clipped(describe(error)))
            if block:
                block.title, shown = block.title or clipped(node.path), shown + 1
                left += [] if self.add(block) else [node.path]
        if left:
            names = clipped(listing(left))
            self.notes.append(f"Left out for room; `exp2nwb view` shows them: {names}.")
        return self


def clipped(value: object, most: int = _LONGEST_TEXT) -> str:
    if isinstance(value, Reference):
        value = value.path + ("" if value.row is None else f" row {value.row}")
    elif isinstance(value, list):
        value = ", ".join(clipped(item, most) for item in value[:most])
    text = "".join(c if c.isprintable() or c == "\n" else "\ufffd" for c in str(value)[: most + 1])
    return text if len(text) <= most else text[: most - 1] + "…"


def duration_text(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{seconds / 60:.1f} min"
