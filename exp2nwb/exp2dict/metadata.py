"""The metadata layers: exp2nwb.yaml files from the outside in, then -m, then --set."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from importlib import resources
from pathlib import Path
from typing import Any

from exp2nwb.exp2dict.yaml_reader import Lined, parse_argument, parse_yaml
from exp2nwb.model.casting import guess
from exp2nwb.model.dates import parse_zone
from exp2nwb.model.entities import expand, without_value
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.flatten import checked_value, child_key
from exp2nwb.model.keys import Key, alias, dotted, near_miss
from exp2nwb.model.values import Entries, Entry
from exp2nwb.storage.text import read_text

FILE_NAME = "exp2nwb.yaml"
RESERVED = ("version", "timezone", "sources", "ignore", "extensions", "profile")


@dataclass
class SourceRequest:
    """One item of `sources`."""

    extractor: str
    path: str
    options: dict[str, Any]
    origin: str
    shared: bool  # from a parent folder, so written for many sessions


@dataclass
class Metadata:
    entries: Entries = field(default_factory=dict)
    timezone: tzinfo | None = None
    sources: list[SourceRequest] = field(default_factory=list)
    ignore: list[str] = field(default_factory=list)
    extensions: list[str] = field(default_factory=list)
    profile: str | None = None
    files: list[Path] = field(default_factory=list)


def load_metadata(
    folder: Path | None, files: Sequence[Path], settings: Mapping[str, Any], problems: Problems
) -> Metadata:
    metadata = Metadata()
    folders = [*reversed(folder.resolve().parents), folder.resolve()] if folder else []
    layers = [(file, parent != folders[-1]) for parent in folders for file in layer_files(parent)]
    for file, shared in [*layers, *((file, False) for file in files)]:
        metadata.files.append(file)
        with problems.collect():
            name = _short(file)
            content = parse_yaml(read_text(file, warn=problems.warn), name, problems)
            if not isinstance(content, Lined | None):
                raise ConversionError(f"{name}: expected lines of `key: value`. Add the keys.")
            _Layer(name, file.parent, shared, problems).apply(content or {}, metadata)
    _Layer("--set", Path(), False, problems).apply(settings, metadata)
    return metadata


def parse_settings(given: Any, flag: str, problems: Problems) -> dict[str, Any]:
    """--set and -O, as KEY=VALUE texts or, from Python, as a mapping."""
    if isinstance(given, Mapping):
        return dict(given)
    settings = {}
    for item in [given] if isinstance(given, str) else given or ():
        key, equals, value = item.partition("=")
        with problems.collect():
            if not equals or not key.strip():
                raise ConversionError(f"{flag} {item}: expected KEY=VALUE. Add the = and a value.")
            settings[key.strip()] = parse_argument(value, f"{flag} {key}", problems)
    return settings


def layer_files(folder: Path) -> list[Path]:
    """The folder's metadata file, also as Notepad or another habit would name it."""
    try:
        names = {FILE_NAME, "exp2nwb.yml", f"{FILE_NAME}.txt"}
        return sorted(folder / name for name in os.listdir(folder) if name.lower() in names)  # noqa: PTH208
    except OSError:
        return []


def _short(file: Path) -> str:
    return str(file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file)


@dataclass
class _Layer:
    name: str
    folder: Path
    shared: bool
    problems: Problems

    def at(self, mapping: Any, key: Any) -> str:
        line = mapping.lines.get(key) if isinstance(mapping, Lined) else None
        return f"{self.name}, line {line}" if line else self.name

    def apply(self, content: Mapping[str, Any], metadata: Metadata) -> None:
        reserved = {key: content[key] for key in RESERVED if content.get(key) is not None}
        for name in self._faulty(reserved, content):
            del reserved[name]
        self._apply_reserved(reserved, content, metadata)
        given: Entries = {}
        spelt: Entries = {}
        for key, entry in self._entries(content, ()):
            if alias(key) in given:
                self.problems.error(
                    f"{entry.place(key)} is a duplicate of {given[alias(key)].origin}. Keep one."
                )
            given[alias(key)], spelt[key] = entry, entry
        for key, entry in expand(spelt, self.problems).items():
            for earlier in [k for k in metadata.entries if alias(k) == alias(key)]:
                del metadata.entries[earlier]
            metadata.entries[key] = entry

    def _entries(self, mapping: Mapping[str, Any], prefix: Key) -> Iterator[tuple[Key, Entry]]:
        for name, value in mapping.items():
            if not prefix and name in RESERVED:
                continue
            with self.problems.collect(self.at(mapping, name)):
                key = child_key(prefix, name)
                if not prefix and (meant := near_miss(key[0], RESERVED)):
                    raise ConversionError(f"{dotted(key)} is not a key. Did you mean {meant}?")
                if isinstance(value, Mapping) and value:
                    yield from self._entries(value, key)
                elif isinstance(value, Entry):  # from a folder's name or a spreadsheet
                    yield key, value
                elif value is None or isinstance(value, Mapping):
                    yield from without_value(key, value, self.at(mapping, name)).items()
                else:
                    yield key, Entry(checked_value(key, value), self.at(mapping, name))

    def _faulty(self, reserved: dict[str, Any], content: Mapping[str, Any]) -> set[str]:
        """Report what breaks the JSON Schema, and return the keys that it is under."""
        plain = {k: v for k, v in guess(reserved).items() if not isinstance(v, tzinfo)}
        if "timezone" in plain:
            plain["timezone"] = str(reserved["timezone"])
        # The commonest files need no more than this, and jsonschema is slow to import.
        if plain.keys() <= {"timezone", "version"} and plain.get("version", 1) == 1:
            return set()
        import jsonschema

        schema = json.loads((resources.files("exp2nwb.schemas") / "metadata.json").read_text())
        faulty = set()
        for error in jsonschema.Draft202012Validator(schema).iter_errors(plain):
            path, holder = list(error.absolute_path), content
            place = self.at(holder, path[0])
            for step in path:
                place = self.at(holder, step) if isinstance(holder, Lined) else place
                holder = holder[step]
            rule = error.schema.get("description", "") if isinstance(error.schema, dict) else ""
            self.problems.error(f"{place}: {error.json_path[2:]}: {error.message[:200]}. {rule}")
            faulty.add(str(path[0]))
        return faulty

    def _apply_reserved(
        self, reserved: dict[str, Any], content: Mapping[str, Any], metadata: Metadata
    ) -> None:
        if zone := reserved.get("timezone"):
            with self.problems.collect(f"{self.at(content, 'timezone')}: timezone"):
                metadata.timezone = zone if isinstance(zone, tzinfo) else parse_zone(str(zone))
        metadata.ignore += _texts(reserved.get("ignore", []))
        metadata.extensions += map(self._located, _texts(reserved.get("extensions", [])))
        if "profile" in reserved:
            metadata.profile = self._located(str(reserved["profile"]))
        requests = [
            SourceRequest(
                extractor=str(item["extractor"]),
                path=str(item.get("path", ".")).replace("\\", "/"),
                options={k: v for k, v in item.items() if k not in ("extractor", "path")},
                origin=self.at(item, "extractor"),
                shared=self.shared,
            )
            for item in reserved.get("sources", [])
        ]
        paths = {request.path for request in requests}
        metadata.sources = [s for s in metadata.sources if s.path not in paths] + requests

    def _located(self, name: str) -> str:
        """A file named in a layer lies beside that layer."""
        return str(self.folder / name) if name.endswith((".yaml", ".yml", ".json")) else name


def _texts(value: Any) -> list[str]:
    return [str(item) for item in (value if isinstance(value, list) else [value])]
