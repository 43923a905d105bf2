"""`dandi`: check each file, name it, and place it in the dandiset with its videos."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from exp2nwb.lab.catalog.folders import nwb_files, state_of
from exp2nwb.lab.catalog.refreshing import Catalog
from exp2nwb.lab.catalog.searching import Query, run_search
from exp2nwb.lab.catalog.workers import Workers
from exp2nwb.lab.dandi import client
from exp2nwb.lab.dandi.manifest import MANIFEST, Manifest, Verdict
from exp2nwb.lab.dandi.media import gather
from exp2nwb.lab.dandi.naming import choose_names, shared_folders
from exp2nwb.lab.dandi.placing import Shelf, Wanted
from exp2nwb.model.errors import ConversionError, Problems, describe, size_text
from exp2nwb.model.progress import Progress
from exp2nwb.storage.atomic import write_errors
from exp2nwb.storage.locks import lock_file, locked

_FILES_PER_WORKER = 8  # loading the client takes as long as checking these
_CRASHED = {"errors": ["checking it crashed. Copy or convert it again."], "lasts": False}


@dataclass(frozen=True)
class Request:
    folder: Path
    dandiset: Path
    where: str | None = None
    identifier: str | None = None
    link: bool = False
    replace: bool = False
    upload: bool = False
    jobs: int | None = None


@dataclass
class Item:
    """One NWB file on its way into the dandiset."""

    shown: Path
    status: os.stat_result
    problems: Problems = field(default_factory=Problems)
    verdict: Verdict = field(default_factory=Verdict)
    files: list[Wanted] = field(default_factory=list)  # its videos, and last itself
    is_written: bool = False

    @property
    def state(self) -> str:
        return "refused" if self.problems.errors else "written" if self.is_written else "unchanged"


@dataclass
class Outcome:
    items: list[Item]
    problems: Problems  # those of no one item
    removed: list[str]
    identifier: str | None


def default_dandiset(folder: Path) -> Path:
    return Path(f"{folder.resolve().name}.dandiset")


def run_publish(request: Request, progress: Progress) -> Outcome:
    dandiset, problems = request.dandiset, Problems()
    query, versions = Query(request.where), client.checker_versions()
    identifier = client.parse_identifier(request.identifier) if request.identifier else None
    if request.folder.resolve().is_relative_to(dandiset.resolve()):
        raise ConversionError(
            f"{dandiset}: the dandiset would hold its own sources. Give another folder with -o."
        )
    if request.upload and not identifier and not (dandiset / client.DESCRIPTION).exists():
        raise _no_identifier()
    catalog = Catalog(request.folder, problems, progress, request.jobs, leave_out=(dandiset,))
    catalog.files = {n: s for n, s in catalog.files.items() if not _is_copy(request.folder, n)}
    chosen = [Path(row["file"]) for row in run_search(catalog, query)]
    if not chosen:
        cause = f"no NWB file fits {request.where!r}" if request.where else "it has no NWB file"
        raise ConversionError(*problems.errors, f"{request.folder}: {cause} to publish.")
    readable = [Path(row["file"]) for row in run_search(catalog, Query())] if request.where else []
    with write_errors(dandiset):
        dandiset.mkdir(parents=True, exist_ok=True)
    with locked(lock_file(dandiset / "dandiset"), dandiset):
        identifier = client.describe_dandiset(dandiset, identifier)
        if request.upload and not identifier:
            raise _no_identifier()
        run = _Run(request, catalog, chosen, versions)
        with run.working():
            run.examine()
            run.name(deselected={run.key(path) for path in readable} - run.items.keys())
            run.place()
            run.check_copies()
            run.warn_of_others()
    return Outcome(list(run.items.values()), problems, run.removed, identifier)


def _no_identifier() -> ConversionError:
    return ConversionError(
        "--upload needs the dandiset's number. Create the dandiset on the archive's web site, "
        "then add its number, as in --dandiset 000123."
    )


def _is_copy(folder: Path, name: str) -> bool:
    """Whether it lies in another dandiset of ours, somewhere beneath the folder."""
    return name.count("/") > 1 and ((folder / name).parents[1] / MANIFEST).exists()


class _Run:
    def __init__(
        self, request: Request, catalog: Catalog, chosen: list[Path], versions: str
    ) -> None:
        self.request, self.versions = request, versions
        self.problems, self.progress = catalog.problems, catalog.progress
        self.manifest = Manifest(request.dandiset)
        self.shelf = Shelf(request.dandiset, self.manifest)
        self.removed: list[str] = []
        self.items: dict[str, Item] = {}
        real: set[Path] = set()
        for path in sorted(chosen, key=Path.is_symlink):
            if path.resolve() not in real:
                real.add(path.resolve())
                status = catalog.files[path.relative_to(request.folder).as_posix()]
                self.items[self.key(path)] = Item(path, status)
        most = min(request.jobs or os.cpu_count() or 1, len(chosen) // _FILES_PER_WORKER + 1)
        self.workers = Workers("exp2nwb.lab.dandi.checking", most)

    @staticmethod
    def key(path: Path) -> str:
        return str(path.parent.resolve() / path.name)

    @contextmanager
    def working(self) -> Iterator[None]:
        try:
            with self.workers:
                yield
        finally:
            self.manifest.save()

    def _passing(self) -> dict[str, Item]:
        return {source: item for source, item in self.items.items() if not item.problems.errors}

    def _judge(self, function: str, cases: list[tuple[Item, str, str, list[str]]]) -> None:
        """Each case has an item, its verdict's key, the file's state and the arguments."""
        verdicts, due = self.manifest.verdicts, []
        for item, key, state, arguments in cases:
            known, of = verdicts.get(key, Verdict()), f"{state}; {self.versions}"
            if not (state and known.lasts and known.of == of):
                due.append((item, key, of, arguments))
        calls, size = [case[-1] for case in due], sum(item.status.st_size for item, *_ in due)
        self.progress.detail(f"{len(due)} of {len(cases)} files need DANDI's validator")
        for index, answer in self.workers.each(function, calls, self.progress, "Checking", size):
            _, key, of, _ = due[index]
            verdicts[key] = Verdict(of, **(answer or _CRASHED))
            self.manifest.save_now_and_then()
        for item, key, *_ in cases:
            item.verdict = verdicts[key]
            for error in item.verdict.errors:
                item.problems.error(error)

    def examine(self) -> None:
        items = self.items.items()
        self._judge("examine", [(item, key, state_of(item.status), [key]) for key, item in items])

    def name(self, deselected: set[str]) -> None:
        verdicts = {source: item.verdict for source, item in self._passing().items()}
        held = {n: p.source for n, p in self.manifest.files.items() if n.endswith(".nwb")}
        earlier = {source: name for name, source in held.items()}
        leaving = deselected | self._moved(verdicts, earlier)
        taken = {n: s for n, s in held.items() if s not in verdicts and s not in leaving}
        names, repeats = choose_names(verdicts, earlier, taken)
        for source, other in repeats.items():
            shown = self.items[other].shown if other in self.items else other
            self.items[source].problems.error(
                f"it has the subject, session and object id of {shown}, so it is a copy or an edit "
                "of that file. Keep one in the folder, or choose with --where."
            )
        for source, name in names.items():
            with self._blaming(self.items[source]):
                self._plan(Path(source), self.items[source], name)
        for warning in shared_folders(verdicts):
            self.problems.warn(warning)
        owners = {f.name: source for source, item in self._passing().items() for f in item.files}
        leaving |= self._passing().keys()
        for name, placed in list(self.manifest.files.items()):
            placed.source = owners.get(name, placed.source)
            is_lost = not (self.request.dandiset / name).exists()
            if name not in owners and (is_lost or placed.source in leaving):
                self.removed += [name] * self.shelf.remove(name)
        self.manifest.forget_verdicts_of_gone_files()

    def _moved(self, verdicts: dict[str, Verdict], earlier: dict[str, str]) -> set[str]:
        """The old paths of sessions that are now found elsewhere, which keep their names."""
        homes = {v.names[1]: source for source, v in verdicts.items() if source not in earlier}
        moved = set()
        for old in earlier.keys() - self.items.keys():
            for name in homes.keys() & self.manifest.verdicts.get(old, Verdict()).names:
                earlier[homes[name]] = earlier[old]
                moved.add(old)
        return moved

    def _plan(self, source: Path, item: Item, name: str) -> None:
        media, link = gather(source, name, item.verdict, item.problems), self.request.link
        item.files = [Wanted(new, file, file.stat(), link) for new, file in media.files.items()]
        item.files.append(Wanted(name, source, item.status, link and not media.texts, media.texts))
        for wanted in item.files:
            if self.shelf.is_foreign(wanted.name) and not self.request.replace:
                item.problems.error(
                    f"{self.request.dandiset / wanted.name} exists, and is not as exp2nwb wrote "
                    "it. Add -r to replace it."
                )

    def place(self) -> None:
        due = [
            (source, item, wanted)
            for source, item in self._passing().items()
            for wanted in item.files
            if not self.shelf.is_current(wanted)
        ]
        self._check_space([wanted for *_, wanted in due if not wanted.link])
        for source, _, wanted in due:
            self.shelf.claim(wanted.name, Path(source))
        self.manifest.save()
        self.progress.begin("Copying", sum(wanted.status.st_size for *_, wanted in due))
        for _, item, wanted in due:
            if not item.problems.errors:
                with self._blaming(item):
                    self.shelf.put(wanted)
                item.is_written = True
            self.progress.advance(wanted.status.st_size)
            self.manifest.save_now_and_then()

    def _check_space(self, copies: list[Wanted]) -> None:
        dandiset = self.request.dandiset
        new = [w.status.st_size for w in copies if not (dandiset / w.name).is_file()]
        needed = max(sum(new), max((w.status.st_size for w in copies), default=0))
        if needed > (free := shutil.disk_usage(dandiset).free):
            raise ConversionError(
                f"{dandiset}: the copies need {size_text(needed)}, and {size_text(free)} is free. "
                "Add --link to link to the files instead, or give another folder with -o."
            )

    def check_copies(self) -> None:
        """A copy whose paths were changed is checked again; any other has its source's bytes."""
        home = str(self.request.dandiset.absolute())
        copies = [(i, i.files[-1].name) for i in self._passing().values() if i.files[-1].texts]
        marks = {name: self.manifest.files[name].mark for _, name in copies}
        self._judge("check_copy", [(i, name, marks[name], [home, name]) for i, name in copies])
        for item, _ in copies:
            for wanted in item.files if item.problems.errors else ():
                self.shelf.remove(wanted.name)

    def warn_of_others(self) -> None:
        """The client uploads all that is in the folder."""
        dandiset, passing = self.request.dandiset, self._passing()
        for name in sorted(nwb_files(dandiset, Problems())):
            source = self.manifest.files[name].source if name in self.manifest.files else None
            if source is None:
                cause = "exp2nwb did not write or check it"
            elif source in self.items and source not in passing:
                cause = "it is from before its source was refused"
            elif not Path(source).exists():
                cause = f"its source, {source}, is gone"
            else:
                continue
            self.problems.warn(f"{dandiset / name}: {cause}. Delete it, or it is uploaded too.")

    @contextmanager
    def _blaming(self, item: Item) -> Iterator[None]:
        with item.problems.collect():
            try:
                yield
            except OSError as error:
                raise ConversionError(f"{describe(error)}. Check it and its drive.") from error
