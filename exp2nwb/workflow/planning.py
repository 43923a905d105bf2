"""Everything before the long work: read the sources, place every key, find every problem."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

from exp2nwb.dict2nwb.pipeline import Pipeline
from exp2nwb.dict2nwb.reuse import Donors
from exp2nwb.dict2nwb.writer import Part
from exp2nwb.exp2dict.clock import clock_zero
from exp2nwb.exp2dict.detection import Finder
from exp2nwb.exp2dict.folder import Folder
from exp2nwb.exp2dict.joining import Contribution, join
from exp2nwb.exp2dict.metadata import Metadata, load_metadata, parse_settings
from exp2nwb.exp2dict.options import CommandOptions
from exp2nwb.exp2dict.overlay import overlay
from exp2nwb.exp2dict.plugins import Registry, hash_installed_code
from exp2nwb.exp2dict.source import Source
from exp2nwb.exp2dict.stub import STUB_SECONDS, cut_to_stub
from exp2nwb.exp2dict.sync.sources import is_synced, one_clock
from exp2nwb.model.casting import guess
from exp2nwb.model.errors import ConversionError, Problems, listing
from exp2nwb.model.keys import START_TIME, alias, did_you_mean, dotted
from exp2nwb.model.progress import Progress
from exp2nwb.model.tree import Group
from exp2nwb.model.values import Entries, Entry
from exp2nwb.schema.completion import complete
from exp2nwb.schema.extensions import schema_for
from exp2nwb.schema.placement import place
from exp2nwb.schema.spec import Schema
from exp2nwb.storage.fingerprint import Fingerprinter
from exp2nwb.storage.parts import Manifest
from exp2nwb.workflow.profiling import Profiled
from exp2nwb.workflow.provenance import Origins, without_paths
from exp2nwb.workflow.request import Request

TOP = "top_datasets"


@dataclass
class Plan:
    request: Request
    problems: Problems
    folder: Folder
    metadata: Metadata
    sources: list[Source] = field(default_factory=list)
    start: datetime | None = None
    tree: Group = field(default_factory=Group)
    completed: Group = field(default_factory=Group)  # the tree as assembly will fill it in
    parts: list[Part] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    origins: Origins | None = None
    donors: Donors = field(default_factory=Donors)
    strays: dict[str, str] = field(default_factory=dict)
    profiled: Profiled | None = None

    @property
    def unclaimed(self) -> list[str]:
        return [self.folder.label(file) for file in self.folder.unclaimed]

    @property
    def notes(self) -> list[str]:
        own = [f"{s.origin}: {note}" for s in self.sources for note in s.session._findings.notes]
        return own + (self.profiled.notes if self.profiled else [])


def make_plan(request: Request, progress: Progress) -> Plan:
    """Problems are gathered in the plan rather than raised."""
    for path in filter(None, (request.data, request.meta, *request.merged)):
        if not path.exists():
            names = (p.name for p in path.parent.glob("*"))
            raise ConversionError(
                f"{path}: no such file or folder.{did_you_mean(path.name, names)} Check the path."
            )
    pipeline = Pipeline(request.compress, request.jobs, progress)
    plan = _find_sources(request)
    problems = plan.problems
    with problems.collect():
        entries, schema = _one_dictionary(plan)
        placed = place(entries, schema, plan.metadata.timezone, problems)
        plan.tree, plan.strays = placed.root, placed.strays
        schema = _apply_profiles(plan, entries, schema)
        _check_whole(plan, schema)
        plan.parts = _cut_into_parts(plan, schema, pipeline)
    return plan


def _find_sources(request: Request) -> Plan:
    problems = Problems()
    data, meta, layers = request.data, request.meta, list(request.metadata)
    if meta and meta.suffix.lower() in (".yaml", ".yml"):
        layers.insert(0, meta)
    settings = parse_settings(request.settings, "--set", problems)
    home = None if request.merged else data if data.is_dir() else data.parent
    metadata = load_metadata(home, layers, settings, problems)
    registry = Registry(request.plugins, problems)
    chosen = None
    with problems.collect():
        chosen = registry.choose(request.chosen_extractor) if request.chosen_extractor else None
    code = [extractor.file for extractor in registry.extractors.values()]
    ours = [request.output, request.project, *metadata.files, *code, *filter(None, [meta])]
    plan = Plan(request, problems, Folder(data, metadata.ignore, ours, problems), metadata)
    if chosen or not request.chosen_extractor:
        options = CommandOptions(
            parse_settings(request.options, "-O", problems), registry, problems
        )
        finder = Finder(plan.folder, registry, metadata, options, problems, meta)
        finder.stub_seconds = STUB_SECONDS if request.stub else None
        if (
            chosen or data.is_file()
        ) and not metadata.sources:  # alone, its other parts cannot move this one's rows
            finder.needed = lambda pstring: pstring == TOP or request.wants(pstring)
        plan.sources = (
            finder.use_each(registry.named("nwb"), request.merged)
            if request.merged
            else finder.find(chosen)
        )
    return plan


def _one_dictionary(plan: Plan) -> tuple[Entries, Schema]:
    sources, metadata, problems = plan.sources, plan.metadata, plan.problems
    plan.start = one_clock(sources, metadata, plan.folder, problems)
    named = [*metadata.extensions, *(name for s in sources for name in s.extractor.extensions)]
    schema = schema_for([metadata.entries, *(source.entries for source in sources)], named)
    contributions = {s: Contribution(s.origin, list(s.parts.values())) for s in sources}
    for source, contribution in contributions.items():
        contribution.leader = contributions.get(source.leader) if source.leader else None
        prefer = plan.request.prefer
        contribution.preferred = prefer is not None and source.session.path.samefile(prefer)
    settled = {alias(key) for key in metadata.entries}
    entries = overlay(
        join(list(contributions.values()), schema, settled, problems), metadata.entries
    )
    entries.pop(START_TIME, None)
    if plan.start:
        entries[START_TIME] = Entry(plan.start, "the session", TOP)
    return cut_to_stub(entries) if plan.request.stub else entries, schema


def _check_whole(plan: Plan, schema: Schema) -> None:
    """A source that failed leaves holes, which would only echo its own message."""
    request, problems = plan.request, plan.problems
    is_intact = bool(plan.sources) and not any(source.failed for source in plan.sources)
    start_failed = plan.start is None and START_TIME in plan.metadata.entries
    whole = is_intact and not request.pstrings and not start_failed
    found = Problems()
    plan.completed = plan.tree.select()
    plan.unknown = complete(plan.completed, schema, found, whole)
    echoed = [_subject(error) for error in problems.errors]
    for error in found.errors:
        if not any(key and f"{key}" in error for key in echoed):
            problems.error(error)
    for warning in found.warnings:
        problems.warn(warning)
    if plan.profiled and plan.request.enforce_profiles:
        plan.profiled.check()


def _apply_profiles(plan: Plan, entries: Entries, schema: Schema) -> Schema:
    """The lab's profile holds beside the command's, so that its defaults do not come and go."""
    names = list(filter(None, (plan.metadata.profile, plan.request.profile)))
    if not names:
        return schema
    profiled = plan.profiled = Profiled(plan.tree, schema, plan.metadata.timezone, plan.problems)
    for name in {Path(name).resolve(): name for name in names}.values():
        profiled.add(name, entries)
    plan.metadata.entries |= profiled.defaults
    plan.strays |= profiled.strays
    return profiled.schema


def _subject(error: str) -> str:
    """The key in a message of the form `origin: key: cause`."""
    pieces = error.split(": ")
    return pieces[1] if len(pieces) > 2 and "." in pieces[1] and " " not in pieces[1] else ""


def _cut_into_parts(plan: Plan, schema: Schema, pipeline: Pipeline) -> list[Part]:
    request, problems = plan.request, plan.problems
    givers: dict[str, list[Source]] = defaultdict(list)
    for source in plan.sources:
        for pstring in source.parts:
            givers[pstring].append(source)
    pstrings = list(dict.fromkeys([TOP, *givers, *sorted(plan.tree.parts())]))
    _check_names(pstrings, request, problems)
    ours = hash_installed_code(Path(__file__).parent.parent)
    parts, settings = [], _settings(plan)
    origins = plan.origins = Origins(plan.folder, plan.tree, settings, request.stub)
    for pstring in filter(request.wants, pstrings):
        tree = plan.tree.select(pstring)
        names = {node.origin for _, node in tree.datasets()}
        sources = [s for s in plan.sources if any(s.origin in name for name in names)]
        described = list(dict.fromkeys([*sources, *givers[pstring]]))
        is_shifted = plan.start and any(
            clock_zero(s) or is_synced(s, plan.sources) for s in sources
        )
        manifest = Manifest(
            pstring,
            time_zero=plan.start.isoformat() if plan.start and is_shifted else None,
            stub=request.stub,
            extensions=schema.extensions,
        )
        salt = repr([ours, *(source.salt for source in sources)])
        part = Part(tree, manifest, pipeline, Fingerprinter(salt), plan.donors)
        part.origin = partial(origins.states, described, pstring == TOP)
        part.describe = partial(origins.fill, sources=described, tree=tree, is_top=pstring == TOP)
        parts.append(part)
    # Large parts first: reading them also finds the digital edges that small ones need.
    return sorted(parts, key=lambda part: -part.source_bytes)


def _settings(plan: Plan) -> dict[str, Any]:
    """What `verify` needs to read the sources as this run does. Of metadata, only the keys."""
    request, zone = plan.request, plan.metadata.timezone
    is_named = request.chosen_extractor in {
        s.extractor.name for s in plan.sources if s.extractor.installed
    }
    return {
        "timezone": zone and str(zone),
        "extractor": request.chosen_extractor if is_named else None,
        "options": without_paths(guess(parse_settings(request.options, "-O", Problems()))),
        "stated": sorted(map(dotted, plan.metadata.entries)),
    }


def _check_names(pstrings: list[str], request: Request, problems: Problems) -> None:
    for glob in request.pstrings:
        if not any(fnmatchcase(pstring, glob) for pstring in pstrings):
            problems.error(
                f"-s {glob}: this session has no such part.{did_you_mean(glob, pstrings)} "
                f"Its p-strings are: {listing(sorted(pstrings), 200)}."
            )
    folded: dict[str, str] = {}
    for pstring in pstrings:
        if (first := folded.setdefault(pstring.casefold(), pstring)) != pstring:
            problems.error(
                f"the p-strings {first} and {pstring} differ only in case, so they would be one "
                "file on Windows and macOS. Rename one."
            )
