"""How much disk a conversion needs, and whether it is there."""

import shutil
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from exp2nwb.assembly.loan import WORTH_LENDING
from exp2nwb.model.errors import Problems, size_text

_MARGIN = 1.05
_FIXED = 1 << 20  # the cached schema and HDF5's own structures


def _existing(path: Path) -> Path:
    path = path.resolve()
    return next(folder for folder in (path, *path.parents) if folder.is_dir())


@dataclass
class Space:
    """Bytes: of the output, and the most that is needed at once on each drive."""

    output: int
    needs: dict[Path, int]

    @classmethod
    def of(
        cls,
        sizes: Sequence[int],
        already_written: int,
        project: Path,
        output: Path | None,
        keep_parts: bool,
    ) -> "Space":
        total, largest = sum(sizes) + _FIXED, max(sizes, default=0)
        home = _existing(project)
        needs = Counter({home: max(0, sum(sizes) - already_written)})
        if output:
            target = _existing(output.parent)
            same_drive = target.stat().st_dev == home.stat().st_dev
            grows_from_part = same_drive and not keep_parts and largest >= WORTH_LENDING
            needs[home if same_drive else target] += total - largest * grows_from_part
        return cls(total, {folder: round(size * _MARGIN) for folder, size in needs.items()})

    @property
    def peak(self) -> int:
        return sum(self.needs.values())

    def check(self, problems: Problems) -> None:
        for folder, size in self.needs.items():
            if size > (free := shutil.disk_usage(folder).free):
                problems.error(
                    f"{folder}: too little disk space. About {size_text(size)} is needed and "
                    f"{size_text(free)} is free. Free some, or use -o and -d to write elsewhere."
                )
