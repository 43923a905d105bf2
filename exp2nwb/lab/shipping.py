"""A lab's plugins, packed so that they reach workers which cannot see their folders."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from exp2nwb.lab.job import Recipe

_LARGEST_DATA_FILE = 1 << 20


@dataclass
class Parcel:
    folders: dict[str, dict[str, bytes]]  # folder -> path inside it -> content

    @classmethod
    def of(cls, recipe: Recipe, scripts: list[str]) -> "Parcel":
        """`scripts` are plugins named by their file, which come with the code beside them."""
        homes = {str(Path(script).parent): False for script in scripts}
        homes |= dict.fromkeys(recipe.plugins, True)
        return cls({home: dict(_files(Path(home), with_data)) for home, with_data in homes.items()})

    def unpack(self, into: Path) -> dict[str, str]:
        """Where each folder is on this computer. One that is here already is not copied."""
        places = {}
        for index, (folder, files) in enumerate(self.folders.items()):
            places[folder] = folder
            if not _holds(Path(folder), files):
                places[folder] = str(into / str(index))
                Path(places[folder]).mkdir(parents=True)
                for name, content in files.items():
                    file = Path(places[folder], name)
                    file.parent.mkdir(parents=True, exist_ok=True)
                    file.write_bytes(content)
        return places


def is_script(name: str | None) -> bool:
    return bool(name and (name.endswith(".py") or Path(name).name != name))


def relocated(name: str | None, places: dict[str, str]) -> str | None:
    if not name or not is_script(name):
        return name
    return str(Path(places[str(Path(name).parent)], Path(name).name))


def relocated_recipe(recipe: Recipe, places: dict[str, str]) -> Recipe:
    plugins = [places[folder] for folder in recipe.plugins]
    return replace(recipe, plugins=plugins, extractor=relocated(recipe.extractor, places))


def _files(folder: Path, with_data: bool) -> Iterator[tuple[str, bytes]]:
    packages = [file.parent for file in folder.glob("*/__init__.py")]
    for file in sorted([*folder.glob("*"), *(f for inner in packages for f in inner.rglob("*"))]):
        name = file.relative_to(folder).as_posix()
        if "/." in f"/{name}" or "__pycache__" in name:
            continue
        if file.is_file() and os.access(file, os.R_OK):
            is_data = (with_data or "/" in name) and file.stat().st_size <= _LARGEST_DATA_FILE
            if file.suffix == ".py" or is_data:
                yield name, file.read_bytes()


def _holds(folder: Path, files: dict[str, bytes]) -> bool:
    with suppress(OSError):
        return folder.is_dir() and all((folder / n).read_bytes() == c for n, c in files.items())
    return False
