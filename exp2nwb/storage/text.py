"""Reading text files as people, Windows and spreadsheets save them."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path

from exp2nwb.model.errors import ConversionError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(
    path: Path, encoding: str | None = None, warn: Callable[[str], None] | None = None
) -> str:
    """The file's text with plain newlines. `warn` hears if a code page had to be assumed."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ConversionError(
            f"{path}: it cannot be read ({error.strerror}). Check its name and permissions."
        ) from error
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise ConversionError(f"{path}: {encoding!r} is not an encoding. Try cp1252.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if encoding:
            raise ConversionError(
                f"{path}, line {line}: this is not {encoding} text. Save the file as UTF-8."
            ) from error
        text = raw.decode("cp1252", "replace")
        word = re.search(r"\w*[^\x00-\x7f]\w*", text)
        if warn and word:
            warn(
                f"{path}, line {line}: the file is not UTF-8, and was read as Western European "
                f"text. If '{word[0]}' is wrong, save it as UTF-8."
            )
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a\x00")


def _unmarked_utf16(raw: bytes) -> str | None:
    start = raw[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
