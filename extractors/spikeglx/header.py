"""A .meta file: lines of key=value."""

import math
import re
from pathlib import Path

from exp2nwb import ConversionError, read_text

FILE_NAME = re.compile(r"(?i).+\.(ap|lf|nidq|obx)\.(meta|bin)")
_RUN = re.compile(r"(?P<run>.*?)(_(?P<gate>g\d+)_(?P<trigger>t\d+|tcat))?(\..*)?")
_KINDS = {
    "imec": ("snsApLfSy", "acqApLfSy", ("AP", "LF", "SY")),
    "nidq": ("snsMnMaXaDw", "acqMnMaXaDw", ("MN", "MA", "XA", "XD")),
    "obx": ("snsXaDwSy", "acqXaDwSy", ("XA", "XD", "SY")),
}
_KEY_PREFIX = {"imec": "im", "nidq": "ni", "obx": "ob"}


class Header:
    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise ConversionError(
                f"{path.with_suffix('.bin')}: its header {path.name} is missing, so its channels, "
                "rate and scale are unknown. Copy the header beside it."
            )
        pairs = (line.partition("=") for line in read_text(path).split("\n"))
        self.fields = {key.strip().lstrip("~"): value.strip() for key, _, value in pairs}
        kinds = [kind for kind, keys in _KINDS.items() if keys[0] in self.fields]
        self.kind = kinds[0] if kinds else "imec"
        self.prefix = _KEY_PREFIX[self.kind]
        self.rate = self.number(f"{self.prefix}SampRate")
        self.width = int(self.number("nSavedChans"))
        self.columns = self._columns()
        self.acquired = self._acquired_channels()
        self.band = ("ap" if self.columns["AP"] else "lf") if self.kind == "imec" else ""
        original = re.split(r"[\\/]", self.fields.get("fileName", ""))[-1]
        numbered = [re.search(rf"\.({self.kind}\d+)\.", name) for name in (path.name, original)]
        self.device = next((match[1] for match in numbered if match), self.kind)
        self.stream = f"{self.device}_{self.band}".rstrip("_")
        named, was_named = _RUN.fullmatch(path.name), _RUN.fullmatch(original)
        assert named and was_named
        self.run, self.gate, self.trigger = (named[k] or "" for k in ("run", "gate", "trigger"))
        self.original_run = was_named["run"]

    def twin_of(self, other: "Header") -> bool:
        """Whether both are bands of one probe's recording."""
        return self.path.parent == other.path.parent and (
            (self.device, self.run, self.gate, self.trigger)
            == (other.device, other.run, other.gate, other.trigger)
        )

    def fault(self, key: str, cause: str) -> ConversionError:
        return ConversionError(
            f"{self.path}: {key} {cause}. Restore the header that SpikeGLX wrote."
        )

    def text(self, key: str) -> str:
        if not self.fields.get(key):
            raise self.fault(key, "is missing")
        return self.fields[key]

    def number(self, key: str, default: float | None = None, least: float = 1e-9) -> float:
        if default is not None and not self.fields.get(key):
            return default
        try:
            value = float(self.text(key))
        except ValueError:
            value = math.nan
        if not least <= value < math.inf:
            raise self.fault(key, f"is {self.fields[key]!r}, which is not a usable number")
        return value

    def integers(self, key: str) -> list[int]:
        """A list in the style of a print dialogue: 0:383,768."""
        numbers: list[int] = []
        for item in filter(None, re.split("[,;]", self.fields.get(key, ""))):
            if not (match := re.fullmatch(r"\s*(\d{1,5})(?:[:-](\d{1,5}))?\s*", item)):
                raise self.fault(key, f"has {item!r} where a number belongs")
            numbers += range(int(match[1]), int(match[2] or match[1]) + 1)
        return numbers

    def entries(self, key: str) -> list[str]:
        """The items of a table such as (0,384)(0 0 0 500 250 1)..., its heading first."""
        return re.findall(r"\(([^)]*)\)", self.fields.get(key, ""))

    def _columns(self) -> dict[str, range]:
        """Which of the file's columns hold each kind of channel."""
        key, _, kinds = _KINDS[self.kind]
        self.text(key)
        counts = self.integers(key)
        if len(counts) != len(kinds) or sum(counts) != self.width:
            raise self.fault(key, f"does not add up to nSavedChans, {self.width}")
        starts = [sum(counts[:index]) for index in range(len(counts))]
        return {k: range(s, s + c) for k, s, c in zip(kinds, starts, counts, strict=True)}

    def _acquired_channels(self) -> list[int]:
        """Each column's number among all channels acquired, of which only some may be saved."""
        key = "snsSaveChanSubset"
        if self.fields.get(key, "all").lower() in ("all", "*"):
            return list(range(self.width))
        channels = sorted(self.integers(key))
        if len(channels) != self.width:
            raise self.fault(key, f"lists {len(channels)} channels, not nSavedChans, {self.width}")
        return channels

    def first_acquired(self, kind: str) -> int:
        """The number of the first acquired channel of a kind."""
        saved, acquired, kinds = _KINDS[self.kind]
        counts = self.integers(acquired) or self.integers(saved)
        return sum(counts[: kinds.index(kind)])

    def channel_names(self, kind: str) -> list[str]:
        """In the order of the file's columns; the map's own order is only for display."""
        pairs = (re.match(r"([^;]+);(\d+)", entry) for entry in self.entries("snsChanMap")[1:])
        names = {int(pair[2]): pair[1] for pair in pairs if pair}
        channels = [self.acquired[column] for column in self.columns[kind]]
        return [names.get(c, f"{kind}{c - self.first_acquired(kind)}") for c in channels]
