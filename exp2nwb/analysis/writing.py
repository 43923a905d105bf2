"""The analysed file: the input's tree as it is, with the results written through parts."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from xxhash import xxh3_128_hexdigest

from exp2nwb.assembly.merging import add_object_ids, relate_paths
from exp2nwb.assembly.output import write_content, write_record, write_specifications
from exp2nwb.dict2nwb.pipeline import Pipeline
from exp2nwb.dict2nwb.reuse import Donors
from exp2nwb.dict2nwb.writer import Part, is_large
from exp2nwb.exp2dict.source import Source
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.keys import hdf5_path, key_of_path, starts_with
from exp2nwb.model.progress import Progress
from exp2nwb.model.tree import Dataset, Group, text
from exp2nwb.schema.changes import Changes
from exp2nwb.schema.completion import complete
from exp2nwb.schema.extensions import schema_for
from exp2nwb.schema.spec import Schema, schema_of_file
from exp2nwb.storage.atomic import replacing, syncing
from exp2nwb.storage.fingerprint import Fingerprinter
from exp2nwb.storage.hdf5 import writing
from exp2nwb.storage.nwb_files import cached_documents, open_nwb
from exp2nwb.storage.parts import Manifest, part_file, read_manifest, read_tree
from exp2nwb.storage.record import PROVENANCE, RECORD, Record, read_record
from exp2nwb.storage.trees import TreeReader
from exp2nwb.workflow.contents import describe_contents
from exp2nwb.workflow.result import Result


class Draft:
    def __init__(self, file: Path, source: Source, problems: Problems) -> None:
        self.file, self.source, self.problems = file, source, problems
        self._opened = open_nwb(file)
        self.close = self._opened.close
        self.root = TreeReader(file, self._opened, None).read()
        self._record = Record.parse(self.root.attrs.pop(RECORD, None))
        self._parts: list[Part] = []
        self._written: list[Manifest] = []
        carried = cached_documents(self._opened)
        self.schema = schema_of_file(carried)
        wanted = schema_for([source.entries], source.extractor.extensions).extensions
        self._extensions = {name: files for name, files in wanted.items() if name not in carried}
        if self._extensions:
            self.schema = Schema({**self.schema.documents, **self._extensions})
        self._had = Problems()
        complete(self.root.select(), self.schema, self._had)

    def _complete(self, root: Group) -> list[str]:
        """The faults that the file had already are not the analysis' to answer for."""
        found = Problems()
        unknown = complete(root, self.schema, found)
        found.errors = [error for error in found.errors if error not in self._had.errors]
        found.warnings = [w for w in found.warnings if w not in self._had.warnings]
        self.problems.include(found)
        return unknown

    def cut_into_parts(self, pipeline: Pipeline, output: Path) -> None:
        self._complete(self.root.select())
        donors = Donors()
        for holder in (self.file, output):
            if record := read_record(holder):
                donors.add(holder, record.arrays, record.values, is_part=False)
        fingerprinter = Fingerprinter(self.source.salt)
        self._parts = [
            Part(self.root.select(pstring), Manifest(pstring), pipeline, fingerprinter, donors)
            for pstring in sorted(self.root.parts())
        ]

    def fingerprint(self) -> str:
        return xxh3_128_hexdigest(repr([part.fingerprint() for part in self._parts]).encode())

    def write_parts(self, project: Path, result: Result) -> None:
        """Afterwards the tree's large arrays are those of the parts, compressed."""
        for part in self._parts:
            part.pipeline.progress.begin(f"Writing {part.pstring}", part.source_bytes)
            part.write(project)
            result.reused += part.reused
            file = part_file(project, part.pstring)
            manifest = read_manifest(file)
            assert manifest is not None
            self._written.append(manifest)
            stored = read_tree(file, manifest)
            for key, dataset in part.tree.datasets():
                own, written = self.root.find(key), stored.find(key)
                if is_large(dataset) and isinstance(own, Dataset):
                    if not isinstance(written, Dataset):
                        raise ConversionError(f"{dataset.origin}: {hdf5_path(key)} is empty.")
                    own.value = written.value
        result.unknown = self._complete(self.root)
        self.problems.raise_errors()
        result.contents = describe_contents(_new_share(self.root))

    @contextmanager
    def written(
        self, target: Path, provenance: str, changes: Changes, progress: Progress
    ) -> Iterator[Path]:
        """The whole file under a passing name, which becomes `target` if the block ends well."""
        general = self.root.children.setdefault(PROVENANCE[0], Group())
        assert isinstance(general, Group)
        general.children[PROVENANCE[1]] = Dataset(value=text(provenance))
        add_object_ids(self.root)
        self._follow_external_files(target, changes)
        progress.begin("Copying", self.file.stat().st_size)
        with replacing(target) as partial:
            with writing(partial) as out, syncing(partial):
                copied = write_content(out, self.root, None, progress)
                if self._extensions:
                    is_bare = "specifications" not in out
                    write_specifications(
                        out, self.schema.documents if is_bare else self._extensions
                    )
                if record := self._record:
                    self._update(record, changes, copied)
                    write_record(out, self.root, record)
            if target.exists():
                shutil.copymode(target, partial)
            yield partial

    def _follow_external_files(self, target: Path, changes: Changes) -> None:
        """Videos are named relative to the file, so an output elsewhere names them otherwise."""
        home = self.file.resolve().parent
        for key, dataset in self.root.datasets():
            if key[-1] == "external_file" and dataset.verbatim and home != target.parent:
                names = np.ravel(dataset.value[...]).tolist()
                if all(not Path(n).is_absolute() and (home / n).exists() for n in names):
                    dataset.value = text([os.fspath(home / name) for name in names])
                    dataset.local_paths = True
                    changes.replaced.add(key)
        relate_paths(self.root, target)

    def _update(self, record: Record, changes: Changes, copied: dict[str, str]) -> None:
        """The input's checksums carry over, so that damage to it shows now or later."""
        record.edited = True
        for table in (record.arrays, record.values, record.about):
            for path in list(table):
                if any(starts_with(key_of_path(path), key) for key in changes.replaced):
                    del table[path]
        for key in changes.attributed:
            record.about.pop(hdf5_path(key), None)
        for path, checksum in copied.items():
            if record.values.get(path, checksum) != checksum:
                self.problems.warn(
                    f"{self.file}: {path} does not match its checksum, so it was changed or "
                    "damaged after the conversion. See exp2nwb verify."
                )
        for manifest in self._written:
            record.arrays |= manifest.arrays
            record.values |= manifest.checksums


def _new_share(group: Group) -> Group:
    children = {
        name: _new_share(child) if isinstance(child, Group) and child.verbatim else child
        for name, child in group.children.items()
        if isinstance(child, Group) or not child.verbatim
    }
    return Group(children=children)
