"""Finding a session's sources: those that the user names, then those that are detected."""

import glob
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from exp2nwb.exp2dict.folder import Folder, absolute
from exp2nwb.exp2dict.metadata import Metadata, SourceRequest
from exp2nwb.exp2dict.options import SYNC, CommandOptions, check_declared, nested, with_sync
from exp2nwb.exp2dict.plugins import Extractor, Registry
from exp2nwb.exp2dict.recordings import find_recordings
from exp2nwb.exp2dict.session import Options, Session
from exp2nwb.exp2dict.source import Source
from exp2nwb.exp2dict.sync.streams import align_streams
from exp2nwb.model.casting import guess
from exp2nwb.model.errors import Problems, listing
from exp2nwb.model.keys import did_you_mean, dotted, natural_order


@dataclass
class Finder:
    folder: Folder
    registry: Registry
    metadata: Metadata
    options: CommandOptions
    problems: Problems
    meta_path: Path | None = None
    stub_seconds: float | None = None
    needed: Callable[[str], bool] = lambda pstring: True
    sources: list[Source] = field(default_factory=list)

    def find(self, chosen: Extractor | None) -> list[Source]:
        """Run every source. Each runs as it is found, as its claims decide what is left."""
        errors = len(self.problems.errors)
        for request in self.metadata.sources:
            with self.problems.collect(request.origin):
                self._add_requested(request)
        if chosen is None:
            self._detect()
        elif all(source.extractor is not chosen for source in self.sources):
            self._add(chosen, self.folder.data)
        self._run_followers()
        self.sources = [source for source in self.sources if source.parts or source.failed]
        if self.sources:
            self.options.give_sync(self.sources)
            self.options.check_use(self.sources)
        elif len(self.problems.errors) == errors:
            self._report_nothing(chosen)
        return self.sources

    def use_each(self, extractor: Extractor, files: Sequence[Path]) -> list[Source]:
        for file in files:
            self._add(extractor, absolute(file), label=str(file))
        return self.sources

    def _add_requested(self, request: SourceRequest) -> None:
        extractor = self.registry.named(request.extractor)
        options = nested(request.options)
        check_declared(extractor, options, request.origin, self.problems)
        if extractor.options is not None:
            options = {n: options[n] for n in options if n in extractor.options or n == SYNC}
        root, data = self.folder.root, self.folder.data
        paths = [absolute(root / request.path)]
        if not paths[0].exists():
            found = glob.glob(request.path, root_dir=root, recursive=True)  # noqa: PTH207
            paths = [absolute(root / name) for name in sorted(found, key=natural_order)]
            paths = [path for path in paths if not self.folder.ignores(path)]
        if data != root:  # one file was asked for, and the folder's other sources were not
            paths = [path for path in paths if path == data]
        elif not paths:
            labels = map(self.folder.label, self.folder.paths)
            report = self.problems.warn if request.shared else self.problems.error
            report(
                f"{request.origin}: nothing in {root} matches the path {request.path}."
                f"{did_you_mean(request.path, labels)} Give a path relative to the session."
            )
        if extractor.many_files and len(paths) > 1 and all(path.is_file() for path in paths):
            self._add(extractor, Path(os.path.commonpath(paths)), options, paths)
        else:
            for path in paths:
                self._add(extractor, path, options)

    def _detect(self) -> None:
        named = {source.session.path for source in self.sources} - {self.folder.root}
        detectors = [e for e in self.registry.extractors.values() if e.can_detect]
        for path in self.folder.paths:
            if path in named or self.folder.is_hidden(path):
                continue
            for extractor in list(detectors):
                if path in self.folder.claims or self._is_covered(extractor, path):
                    continue
                report = Problems()
                with report.collect():
                    if extractor.detects(path):
                        self._add(extractor, path)
                if report.errors:
                    self.problems.include(report)
                    detectors.remove(extractor)

    def _is_covered(self, extractor: Extractor, path: Path) -> bool:
        """Whether a source of this extractor has dealt with the path already."""
        for source in self.sources:
            if source.extractor is extractor and path.is_relative_to(source.session.path):
                if path == source.session.path or (source.failed and not source.files):
                    return not source.session._chosen
                prefix = os.path.join(path, "")  # noqa: PTH118
                if any(str(file).startswith(prefix) for file in source.files):
                    return True
        return False

    def _add(
        self,
        extractor: Extractor,
        path: Path,
        stated: Mapping[str, Any] | None = None,
        files: list[Path] | None = None,
        label: str | None = None,
    ) -> None:
        stated, flags = dict(stated or {}), self.options.of(extractor)
        sync = with_sync(stated.pop(SYNC, None), flags.pop(SYNC, None))
        options = Options(stated | flags)
        session = Session(
            path,
            meta_path=self.meta_path,
            options=options,
            metadata={dotted(key): guess(e.value) for key, e in self.metadata.entries.items()},
            timezone=self.metadata.timezone,
        )
        session.root, session.stub_seconds = self.folder.root, self.stub_seconds
        session._folder, session._chosen = self.folder, files
        source = Source(extractor, session, options, label or self.folder.label(path), sync=sync)
        self.sources.append(source)
        if not extractor.follows_recordings:
            self._run(source)

    def _run(self, source: Source) -> None:
        source.run(self.folder, self.problems, self.needed)
        if not source.failed:
            source.alignments += align_streams(source, self.metadata.entries, self.problems)

    def _run_followers(self) -> None:
        recordings = [
            recording
            for source in self.sources
            for recording in find_recordings(source, source.entries, self.metadata.entries)
        ]
        for source in self.sources:
            if source.extractor.follows_recordings:
                source.session.recordings = recordings
                self._run(source)

    def _report_nothing(self, chosen: Extractor | None) -> None:
        if chosen:
            self.problems.error(
                f"{self.folder.data}: {chosen.name} found nothing to convert here. It reads: "
                f"{chosen.summary or 'see its file'} Check the path, or leave out -x."
            )
            return
        found = listing(map(self.folder.label, self.folder.unclaimed), 6) or "no files"
        self.problems.error(
            f"{self.folder.data}: no extractor recognises anything here (found: {found}). "
            f"The formats are {listing(sorted(self.registry.extractors), 40)}; name one with -x, "
            "or write your own with `exp2nwb new-extractor NAME`."
        )
