"""Parts in, one checked NWB file out."""

from contextlib import suppress
from pathlib import Path

from exp2nwb.assembly.loan import borrowing, choose_base
from exp2nwb.assembly.merging import add_file_fields, merge_parts, relate_paths
from exp2nwb.assembly.output import write_content, write_specifications
from exp2nwb.assembly.validator import Validator
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.progress import Progress
from exp2nwb.schema.completion import complete
from exp2nwb.schema.documents import Documents
from exp2nwb.schema.spec import schema_with
from exp2nwb.storage.atomic import replacing, syncing
from exp2nwb.storage.hdf5 import writing
from exp2nwb.storage.parts import Manifest
from exp2nwb.storage.record import Record


class Assembly:
    """Reading the parts finds every conflict and dangling link before anything is written."""

    def __init__(self, parts: dict[Path, Manifest], problems: Problems) -> None:
        self.parts = parts
        self.schema = schema_with(_extensions(parts, problems))
        self.root = merge_parts(parts, problems)
        problems.raise_errors()
        self.unknown = complete(self.root, self.schema, problems)
        problems.raise_errors()
        add_file_fields(self.root)
        self.record = Record(
            parts={manifest.pstring: manifest.fingerprint for manifest in parts.values()},
            stub=any(manifest.stub for manifest in parts.values()),
        )

    def write(
        self, output: Path, validator: Validator | None, keep_parts: bool, progress: Progress
    ) -> None:
        relate_paths(self.root, output)
        base = None if keep_parts else choose_base(list(self.parts), output)
        progress.begin("Assembling", sum(p.stat().st_size for p in self.parts if p != base))
        self.record.checked = validator is not None
        with borrowing(base, self.root, output) if base else replacing(output) as partial:
            with writing(partial, "r+" if base else "w") as out, syncing(partial):
                write_content(out, self.root, base, progress)
                write_specifications(out, self.schema.documents)
                self.record.store(out)
            progress.begin("Checking")
            if validator and (faults := validator.faults(partial)):
                raise ConversionError(
                    *(f"{output} was not written, as the NWB validator says: {f}" for f in faults),
                    f"The parts are kept in {next(iter(self.parts)).parent} for review.",
                )
        if not keep_parts:
            for part in self.parts:
                with suppress(OSError):  # one that is open in a viewer stays
                    part.unlink()


def _extensions(parts: dict[Path, Manifest], problems: Problems) -> Documents:
    found: Documents = {}
    for file, manifest in parts.items():
        for name, documents in manifest.extensions.items():
            if found.setdefault(name, documents) != documents:
                problems.error(
                    f"{file}: it was written with another version of {name} than other parts. "
                    "Write them all again."
                )
    return found
