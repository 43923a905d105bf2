"""Writing and removing the files of a dandiset. Only what exp2nwb wrote there is ever touched."""

import json
import os
import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from exp2nwb.lab.catalog.folders import UNSETTLED, state_of
from exp2nwb.lab.dandi.manifest import Manifest, Placed
from exp2nwb.lab.dandi.media import rename_in
from exp2nwb.model.errors import ConversionError
from exp2nwb.storage.atomic import partial_file, rename, replacing


@dataclass
class Wanted:
    """One file of the dandiset."""

    name: str
    origin: Path
    status: os.stat_result  # of the origin, from before it was checked
    link: bool
    texts: dict[str, list[str]] = field(default_factory=dict)

    @cached_property
    def recipe(self) -> str:
        state = state_of(self.status)
        return state and json.dumps([str(self.origin), state, self.link, self.texts])


class Shelf:
    def __init__(self, dandiset: Path, manifest: Manifest) -> None:
        self.dandiset, self.manifest = dandiset, manifest

    def _mark(self, name: str) -> str | None:
        path = self.dandiset / name
        if path.is_symlink():
            return f"link to {path.readlink()}"
        with suppress(FileNotFoundError):
            status = path.stat()
            return f"{status.st_size} {status.st_mtime_ns}"
        return None

    def is_foreign(self, name: str) -> bool:
        """Whether something lies there that another program wrote or changed."""
        mark, placed = self._mark(name), self.manifest.files.get(name)
        return mark is not None and (placed is None or placed.mark not in ("", mark))

    def is_current(self, wanted: Wanted) -> bool:
        placed = self.manifest.files.get(wanted.name)
        return (
            placed is not None
            and placed.recipe == wanted.recipe != UNSETTLED
            and placed.mark == self._mark(wanted.name)
        )

    def claim(self, name: str, source: Path) -> None:
        """Saved before the writing, so that a file is known as ours even after a crash."""
        self.manifest.files[name] = Placed(str(source))
        self.manifest.verdicts.pop(name, None)

    def put(self, wanted: Wanted) -> None:
        target, recipe = self.dandiset / wanted.name, wanted.recipe
        target.parent.mkdir(parents=True, exist_ok=True)
        if not (wanted.link and _link(wanted.origin.resolve(), target)):
            wanted.origin.open("rb").close()  # or the fault would seem to be the target's
            with replacing(target) as partial:
                shutil.copyfile(wanted.origin, partial)
                if _dates(wanted.origin.stat()) != _dates(wanted.status):
                    raise ConversionError(f"{wanted.origin} changed during this run. Run again.")
                if wanted.texts:
                    rename_in(partial, wanted.texts)
        placed = self.manifest.files[wanted.name]
        placed.recipe, placed.mark = recipe, self._mark(wanted.name) or ""

    def remove(self, name: str) -> bool:
        """Forget a file, and delete it unless it is no longer as we wrote it."""
        is_ours = not self.is_foreign(name) and self._mark(name) is not None
        if is_ours:
            (self.dandiset / name).unlink()
            for folder in Path(name).parents[:-1]:
                with suppress(OSError):
                    (self.dandiset / folder).rmdir()
        self.manifest.files.pop(name, None)
        self.manifest.verdicts.pop(name, None)
        return is_ours


def _dates(status: os.stat_result) -> tuple[int, ...]:
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _link(origin: Path, target: Path) -> bool:
    """Never a hard link: making one alters the source's change time, which marks it as changed."""
    partial = partial_file(target)
    partial.unlink(missing_ok=True)
    try:
        partial.symlink_to(origin)
    except OSError:  # exFAT has none, and Windows allows them only to some
        return False
    rename(partial, target)
    return True
