"""The analyses that a file has been through, and which objects each of them added."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import Key, split_key, starts_with
from exp2nwb.storage.record import PROVENANCE_FORMAT

RUN_FORMAT = 1


@dataclass
class Run:
    """An item of `analyses` in the provenance."""

    analysis: str
    format: int = RUN_FORMAT
    exp2nwb: str = ""
    time: str = ""
    code_hash: str = ""
    git: dict[str, Any] | None = None
    options: dict[str, Any] = field(default_factory=dict)
    files: dict[str, Any] = field(default_factory=dict)
    inputs: list[str] = field(default_factory=list)
    objects: list[str] = field(default_factory=list)
    source: str = ""  # a hash of the state of the file that was analysed
    fingerprint: str = ""  # of the results

    def holds(self, key: Key) -> bool:
        return any(starts_with(key, split_key(path)) for path in self.objects)

    def comes_from(self, other: "Run") -> bool:
        return any(other.holds(split_key(path)) for path in self.inputs)


def runs_of(file: Path, provenance: dict[str, Any]) -> list[Run]:
    try:
        items = provenance.get("analyses", [])
        is_newer = provenance.get("format", 0) > PROVENANCE_FORMAT or any(
            item["format"] > RUN_FORMAT for item in items
        )
        if not is_newer:
            return [Run(**item) for item in items]
    except (TypeError, KeyError) as error:
        raise ConversionError(
            f"{file}: its record of earlier analyses is damaged. Analyse the converted file."
        ) from error
    raise ConversionError(f"{file}: a newer exp2nwb wrote its provenance. Upgrade exp2nwb.")


def with_runs(provenance: dict[str, Any], runs: list[Run]) -> dict[str, Any]:
    return {"format": PROVENANCE_FORMAT, **provenance, "analyses": list(map(asdict, runs))}
