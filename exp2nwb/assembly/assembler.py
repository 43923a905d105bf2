"""Parts in, one checked NWB file out."""

from contextlib import suppress
from pathlib import Path

import h5py

from exp2nwb.assembly.loan import borrowing, choose_base
from exp2nwb.assembly.merging import add_file_fields, add_object_ids, merge_parts, relate_paths
from exp2nwb.assembly.output import write_content, write_record, write_specifications
from exp2nwb.assembly.validator import Validator
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.keys import hdf5_path
from exp2nwb.model.progress import Progress
from exp2nwb.schema.completion import complete
from exp2nwb.schema.documents import Documents
from exp2nwb.schema.extensions import add_specifications
from exp2nwb.schema.spec import Schema, schema_of_file, schema_with
from exp2nwb.storage.atomic import replacing, syncing
from exp2nwb.storage.hdf5 import writing
from exp2nwb.storage.nwb_files import SPECIFICATIONS, cached_documents, journal_file
from exp2nwb.storage.parts import Manifest
from exp2nwb.storage.record import RECORD, Record, stamp


class Assembly:
    """Reading the parts finds every conflict and dangling link before anything is written."""

    def __init__(self, parts: dict[Path, Manifest], problems: Problems) -> None:
        self.parts = parts
        self.kept_faults: list[str] = []
        manifests = list(parts.values())
        self.root = merge_parts(parts, problems)
        self.is_split = (
            self.root.verbatim
        )  # the parts of a finished file, which come back as they were
        self.known_faults = [fault for manifest in manifests for fault in manifest.known_faults]
        self.schema = schema_with(_extensions(parts, problems))
        if self.is_split:
            self.schema = self._own_schema(problems)
        problems.raise_errors()
        found = Problems()
        self.unknown = complete(self.root, self.schema, found)
        # A finished file may have oddities of its own, but must not lose what it links to.
        old = tuple(str(file) for file, manifest in parts.items() if manifest.verbatim)
        found.errors = [e for e in found.errors if not e.startswith(old) or self._is_new_gap(e)]
        found.warnings = [warning for warning in found.warnings if not warning.startswith(old)]
        problems.include(found)
        problems.raise_errors()
        self.record: Record | None = Record(stub=any(manifest.stub for manifest in manifests))
        self.fingerprints = {manifest.pstring: manifest.fingerprint for manifest in manifests}
        if self.is_split:
            self.record = Record.parse(self.root.attrs.pop(RECORD, None))
        else:
            add_file_fields(self.root, manifests)
        add_object_ids(self.root)
        if self.record:
            self._fill_record(self.record, manifests)

    def _own_schema(self, problems: Problems) -> Schema:
        names = {manifest.pstring: file for file, manifest in self.parts.items()}
        if "top_datasets" not in names or not self.parts[names["top_datasets"]].verbatim:
            problems.error(
                f"{next(iter(self.parts)).parent}: top_datasets.h5 of the split file is missing. "
                "Split it again."
            )
        if SPECIFICATIONS not in names:
            return self.schema
        with h5py.File(names[SPECIFICATIONS], "r", locking=False) as file:
            own = schema_of_file(cached_documents(file))
        if not add_specifications(self.root, self.schema.extensions):
            return own
        return Schema(self.schema.extensions | own.documents)  # a part was added that needs them

    def _is_new_gap(self, error: str) -> bool:
        return "which is not in the file" in error and not self.known_faults

    def _fill_record(self, record: Record, manifests: list[Manifest]) -> None:
        added = [manifest for manifest in manifests if not manifest.verbatim]
        paths = {hdf5_path(key) for key, _ in self.root.walk()}
        if self.is_split and (added or record.about.keys() - paths):
            record.parts, record.edited = {}, True
            for key, node in self.root.walk():
                if not node.verbatim:
                    for table in (record.arrays, record.values, record.about):
                        table.pop(hdf5_path(key), None)
        elif not self.is_split:
            record.parts = self.fingerprints
        for manifest in added:
            record.arrays |= manifest.arrays
            record.values |= manifest.checksums
            record.sources |= manifest.source_checksums

    def write(
        self, output: Path, validator: Validator | None, keep_parts: bool, progress: Progress
    ) -> None:
        relate_paths(self.root, output)
        base = None if keep_parts else choose_base(list(self.parts), output)
        progress.begin("Assembling", sum(p.stat().st_size for p in self.parts if p != base))
        if self.record and not self.is_split:
            self.record.checked = validator is not None
        with borrowing(base, self.root, output) if base else replacing(output) as partial:
            with writing(partial, "r+" if base else "w") as out, syncing(partial):
                write_content(out, self.root, base, progress)
                if not self.is_split:
                    write_specifications(out, self.schema.documents)
                if self.record:
                    write_record(out, self.root, self.record)
            progress.begin("Checking")
            found = validator.faults(partial) if validator else []
            self.kept_faults = [fault for fault in found if fault in self.known_faults]
            if faults := [fault for fault in found if fault not in self.known_faults]:
                raise ConversionError(
                    *(f"{output} was not written, as the NWB validator says: {f}" for f in faults),
                    f"The parts are kept in {next(iter(self.parts)).parent} for review.",
                )
            if not self.is_split:
                stamp(partial)
        journal_file(output).unlink(missing_ok=True)  # that of the file which had this name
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
