"""What an analysis is given: an extractor's session, whose source is an open NWB file."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from xxhash import xxh3_128_hexdigest

from exp2nwb.analysis.steps import Step, StepStore
from exp2nwb.exp2dict.session import Session
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.progress import Progress
from exp2nwb.reading.file import File
from exp2nwb.storage.checksums import has_plain_chunks, value_checksum
from exp2nwb.storage.file_state import file_state
from exp2nwb.storage.fingerprint import Fingerprinter
from exp2nwb.storage.stored_array import StoredArray


class AnalysisSession(Session):
    """`nwb`, `step` and `uses` are for any analysis; the rest serves the built-in ones."""

    def __init__(
        self,
        path: Path,
        nwb: File,
        options: Mapping[str, Any],
        store: StepStore,
        code_hash: str,
        jobs: int,
        progress: Progress,
    ) -> None:
        super().__init__(path, options=options)
        self.nwb, self.store, self.jobs, self.progress = nwb, store, jobs, progress
        self._code_hash = code_hash
        self.inputs: list[str] = []
        self.reused: list[str] = []

    def uses(self, *paths: str) -> None:
        """The results come from these objects, and are removed if an analysis replaces one."""
        self.inputs += [path for path in paths if path not in self.inputs]

    def step(
        self, name: str, depends: Sequence[Any], compute: Callable[[], Mapping[str, Any]]
    ) -> Step:
        """The arrays that `compute` gives, or gave before for the same code and `depends`."""
        key = self._key(name, [self._identity(item) for item in depends])
        if (found := self.store.find(key)) is not None:
            self.reused.append(f"the step {name}")
            return found
        return self.store.save(key, compute())

    def _key(self, name: str, identities: list[Any]) -> str:
        return xxh3_128_hexdigest(repr((self._code_hash, name, identities)).encode())

    def _identity(self, item: Any) -> Any:
        if isinstance(item, Step):
            return item.key
        if isinstance(item, list | tuple):
            return list(map(self._identity, item))
        if isinstance(item, dict):
            return [(name, self._identity(value)) for name, value in item.items()]
        if isinstance(item, StoredArray):
            return item.shape, str(item.dtype), self._content(item)
        if isinstance(item, str | int | float | Path | None) or hasattr(item, "dtype"):
            return Fingerprinter().of_value(item)
        raise ConversionError(
            f"a step cannot depend on a {type(item).__name__}. Give numbers, texts, paths, arrays "
            "(such as a series' data) and earlier steps."
        )

    def _content(self, array: StoredArray) -> bytes:
        """By what is stored, so that a movie is recognised in any file that holds it."""
        state = self._file_state if array.file == self.path else file_state(array.file)
        key = self._key("checksum", [state, array.name])
        known = self.store.find(key)
        if known is None:
            with array.opened() as dataset:
                layout = (dataset.chunks, dataset.shuffle) if has_plain_chunks(dataset) else ()
                self.progress.begin("Reading", dataset.id.get_storage_size())
                text = f"{layout} {value_checksum(dataset, self.progress.advance)}"
            known = self.store.save(key, {"checksum": bytearray(text.encode())})
        return known["checksum"].tobytes()

    @cached_property
    def _file_state(self) -> str:
        return file_state(self.path)

    def fault(self, message: str) -> ConversionError:
        return ConversionError(f"{self.path}: {message}")
