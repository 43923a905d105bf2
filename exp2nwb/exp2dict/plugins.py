"""Finding, loading and checking extractors. Built-in ones arrive as any installed one does."""

import importlib.util
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, cached_property, lru_cache, partial
from importlib.machinery import SourceFileLoader
from importlib.metadata import entry_points
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import xxhash

from exp2nwb.exp2dict.session import Session
from exp2nwb.model.errors import ConversionError, Problems, describe, listing
from exp2nwb.model.keys import check_pstring, did_you_mean

ENTRY_POINTS = "exp2nwb.extractors"


class Extractor:
    """A module that has `PSTRINGS` and a function for each, or `parts(session)`."""

    def __init__(self, name: str, module: ModuleType, installed: bool) -> None:
        self.name, self.module, self.installed = name, module, installed
        self.file = Path(getattr(module, "__file__", None) or name)
        self.summary = (inspect.getdoc(module) or "").partition("\n")[0]
        self.options: Mapping[str, str] | None = getattr(module, "OPTIONS", None)
        self.extensions: Sequence[str] = getattr(module, "EXTENSIONS", ())
        self.tried_on: str = getattr(module, "TRIED_ON", "")
        self.reads_old_nwb = bool(getattr(module, "ALL_CLASSIC", False))
        self.many_files = bool(getattr(module, "MANY_FILES", False))
        self.follows_recordings = bool(getattr(module, "FOLLOWS_RECORDINGS", False))
        self._check()

    def _check(self) -> None:
        pstrings = getattr(self.module, "PSTRINGS", None)
        wanted = {"detect": "path"} if hasattr(self.module, "detect") else {}
        problems = Problems()
        if hasattr(self.module, "parts"):
            wanted["parts"] = "session"
        elif isinstance(pstrings, list | tuple):
            for pstring in pstrings:
                with problems.collect(str(self.file)):
                    wanted[_function_name(check_pstring(pstring))] = "session"
        else:
            problems.error(
                f"{self.file}: an extractor needs a list PSTRINGS or a function parts(session). "
                "`exp2nwb new-extractor NAME` writes an example."
            )
        for name, argument in wanted.items():
            try:
                inspect.signature(getattr(self.module, name)).bind(None)
            except (AttributeError, TypeError, ValueError):
                problems.error(f"{self.file}: it needs a function {name}({argument}). Define it.")
        problems.raise_errors()

    @property
    def can_detect(self) -> bool:
        return hasattr(self.module, "detect")

    def detects(self, path: Path) -> bool:
        with self.running(f"detect({path})"):
            return bool(self.module.detect(path))

    def parts(self, session: Session) -> dict[str, Callable[[], Any]]:
        if not hasattr(self.module, "parts"):
            functions = {p: getattr(self.module, _function_name(p)) for p in self.module.PSTRINGS}
            return {pstring: partial(function, session) for pstring, function in functions.items()}
        with self.running(f"reading {session.path}"):
            parts = self.module.parts(session)
        if not isinstance(parts, Mapping) or not all(map(callable, parts.values())):
            raise ConversionError(
                f"{self.file}: parts(session) gave {parts!r:.80}. Return a dictionary from "
                "p-strings to functions of no arguments."
            )
        return dict(parts)

    def running(self, task: str) -> Any:
        return _plugin_errors(self.name, self.file, task)

    @cached_property
    def code_hash(self) -> str:
        """Covers the helpers beside it too: a stale number is worse than a slow run."""
        top = sys.modules.get(self.module.__name__.partition(".")[0], self.module)
        if not self.installed:
            return _hash_code(self.file.parent, packages_only=True)
        folders = [self.file.parent, *map(Path, getattr(top, "__path__", ()))]
        if top is self.module and not hasattr(top, "__path__"):
            return xxhash.xxh3_64_hexdigest(self.file.read_bytes())
        return xxhash.xxh3_64_hexdigest("".join(map(hash_installed_code, folders)).encode())


@cache
def code_folders() -> tuple[Path, ...]:
    """Where exp2nwb's own code is. In a checkout, extractors and schemas lie beside the rest."""
    specs = map(importlib.util.find_spec, ("exp2nwb", "exp2nwb.extractors", "exp2nwb.schemas"))
    folders = [Path(spec.origin).parent for spec in specs if spec and spec.origin]
    return tuple(folder for folder in folders if folder.parent != folders[0])


@cache
def hash_installed_code(folder: Path) -> str:
    return _hash_code(folder, packages_only=False)


def _hash_code(folder: Path, packages_only: bool) -> str:
    files = list(folder.glob("*.py"))
    inner = (f.parent for f in folder.glob("*/__init__.py")) if packages_only else [folder]
    files += [file for package in inner for file in package.rglob("*.py")]
    digest = xxhash.xxh3_64()
    for file in sorted(set(files)):
        if file.is_file() and os.access(file, os.R_OK):
            digest.update(file.read_bytes())
    return digest.hexdigest()


def _function_name(pstring: str) -> str:
    return pstring.replace(".", "_")


@contextmanager
def _plugin_errors(name: str, file: Path, task: str) -> Iterator[None]:
    try:
        yield
    except ConversionError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if Path(frame.filename).is_relative_to(file.parent)]
        exact = [frame for frame in own if Path(frame.filename) == file]
        frame = (own if file.name == "__init__.py" else exact or own)[-1] if own else None
        place = f"{frame.filename}, line {frame.lineno}" if frame else str(file)
        raise ConversionError(
            f"the extractor {name} failed in {task} ({place}): {describe(error)}. "
            "Check that input and that line; -D shows the traceback."
        ) from error


class _FreshLoader(SourceFileLoader):
    """Bytecode is cached by size and second, which can hide a quick edit."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


def load_file(file: Path) -> Extractor:
    file = (file / "__init__.py" if file.is_dir() else file).resolve()
    if not file.is_file():
        raise ConversionError(f"{file}: no such file. Give the path of an extractor.")
    home = file.parent if file.name == "__init__.py" else file.with_suffix("")
    module_name = f"exp2nwb_plugin_{xxhash.xxh3_64_hexdigest(os.fsencode(file))}"
    loader = _FreshLoader(module_name, str(file))
    spec = importlib.util.spec_from_file_location(module_name, file, loader=loader)
    assert spec is not None
    module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
    if str(home.parent) not in sys.path:
        sys.path.append(str(home.parent))  # for helpers beside it; last, so it shadows nothing
    with _plugin_errors(home.name, file, "loading"):
        loader.exec_module(module)
    return Extractor(home.name, module, installed=False)


class Registry:
    """Every extractor that may run. A lab's own come first, and hide others of their name."""

    def __init__(self, folders: Sequence[Path], problems: Problems) -> None:
        self.extractors: dict[str, Extractor] = {}
        self._broken: dict[str, str] = {}
        self._problems = problems
        listed = os.environ.get("EXP2NWB_PLUGINS", "").split(os.pathsep)
        for folder in dict.fromkeys(
            f.resolve() for f in (*folders, *map(Path, filter(None, listed)))
        ):
            if not folder.is_dir():
                problems.error(f"{folder}: no such folder of plugins. Correct the path.")
            for file in sorted(
                [*folder.glob("*.py"), *(f.parent for f in folder.glob("*/__init__.py"))]
            ):
                if not file.name.startswith(("_", ".", "test_", "conftest")):
                    self._add(file.stem, partial(load_file, file))
        for point in _installed():
            self._add(point.name, partial(_load_installed, point))

    def _add(self, name: str, load: Callable[[], Extractor]) -> None:
        try:
            extractor = load()
        except ConversionError as error:
            self._broken[name] = str(error)
            self._problems.warn(f"the extractor {name} is left out: {error}")
            return
        first = self.extractors.setdefault(name, extractor)
        if first.file != extractor.file:
            self._problems.warn(
                f"two extractors are called {name}: {first.file} is used, not {extractor.file}."
            )

    def choose(self, name_or_file: str) -> Extractor:
        """The argument of -x. A file also becomes known by its name, for `sources`."""
        if name_or_file.endswith(".py") or Path(name_or_file).name != name_or_file:
            extractor = load_file(Path(name_or_file))
            self.extractors[extractor.name] = extractor
            return extractor
        return self.named(name_or_file)

    def named(self, name: str) -> Extractor:
        if found := self.extractors.get(name) or self.extractors.get(name.lower()):
            return found
        raise ConversionError(
            self._broken.get(name)
            or f"there is no extractor called {name}.{did_you_mean(name, self.extractors)} Choose "
            f"from {listing(sorted(self.extractors), 40)}, or load your own with --plugins."
        )


def _installed() -> list[Any]:
    """Looking takes 20 ms, so it is repeated only when a folder of packages has changed."""
    folders = [folder for folder in map(Path, sys.path) if folder.is_dir()]
    return _entry_points(tuple((folder, folder.stat().st_mtime_ns) for folder in folders))


@lru_cache(maxsize=1)
def _entry_points(_state: object) -> list[Any]:
    return sorted(entry_points(group=ENTRY_POINTS), key=lambda point: point.name)


def _load_installed(point: Any) -> Extractor:
    with _plugin_errors(point.name, Path(point.value), "loading"):
        module = point.load()
    return Extractor(point.name, module, installed=True)
