"""Carrying out one job, inside a worker process."""

import os
import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from platformdirs import user_cache_dir

from exp2nwb.assembly.validator import InProcessValidator
from exp2nwb.exp2dict.metadata import layer_files, load_metadata, parse_settings
from exp2nwb.exp2dict.options import NO_SUCH_SOURCE
from exp2nwb.exp2dict.plugins import code_folders
from exp2nwb.lab.fields import CUSTOM, SUBJECT_ID, key_of, meaning
from exp2nwb.lab.inventory import ABSENT, stat_text
from exp2nwb.lab.job import Job, Outcome
from exp2nwb.lab.ledger import WORK_FOLDER, output_state
from exp2nwb.lab.setup import cache_folder
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.keys import Key, alias, split_key
from exp2nwb.model.progress import Progress
from exp2nwb.model.values import Entries, Entry, Stream, Typed
from exp2nwb.model.version import VERSION
from exp2nwb.storage.locks import lock_file, locked
from exp2nwb.workflow.converting import carry_out
from exp2nwb.workflow.planning import Plan, make_plan
from exp2nwb.workflow.project import refusal
from exp2nwb.workflow.provenance import streamed_files
from exp2nwb.workflow.request import Request, paths

_PATIENCE = 20.0  # seconds for a worker that lost this job to let go of it
_WORTH_RESUMING = 1 << 26  # bytes
_VARY_BY_SESSION = ("weight", "age", "description")
_listeners: list[dict[str, str]] = []


def do_job(job: Job, outcome: Outcome) -> None:
    """`outcome` keeps what was learnt, even if the job fails."""
    _check_place(job)
    output = Path(job.output)
    with suppress(OSError):
        os.chdir(job.working_folder)
    if lock_file(output).exists():
        with locked(lock_file(output), output, _PATIENCE):
            pass
    if job.analysis:
        _analyze(job, outcome)
    else:
        with _noting_reads(outcome.read, output.parent):
            _convert(job, outcome)
    outcome.written = output_state(output)


def _check_place(job: Job) -> None:
    if job.version != VERSION:
        raise ConversionError(
            f"the worker has exp2nwb {VERSION}, and the batch has {job.version}. Install the same "
            "version on both."
        )
    for path in (Path(job.source), Path(job.output).parent / WORK_FOLDER):
        if not path.exists():
            raise ConversionError(
                f"{path}: the worker cannot see it. If it is still there, put the sessions and "
                "the output folder on a drive that every worker has at the same path."
            )


def _convert(job: Job, outcome: Outcome) -> None:
    recipe, output, problems = job.recipe, Path(job.output), Problems()
    request = Request(
        data=Path(job.source),
        output_file=output,
        project_dir=output.parent / WORK_FOLDER / f"{output.stem}.parts",
        extractor=recipe.extractor,
        options=recipe.options,
        metadata=paths(recipe.metadata),
        settings=_settings(job, problems),
        plugins=paths(recipe.plugins),
        profile=recipe.profile,
        compress=recipe.compress,
        jobs=job.threads,
        stub=recipe.stub,
        replace=not job.kept_because,
        output_is_ours=job.output_is_ours,
        check=recipe.check,
        strict=recipe.strict,
    )
    plan = make_plan(request, Progress())
    plan.problems.include(problems)
    # An option for one format is expected to find nothing in sessions of another.
    plan.problems.warnings[:] = [w for w in plan.problems.warnings if NO_SUCH_SOURCE not in w]
    outcome.formats = sorted({source.extractor.name for source in plan.sources})
    for file in {*streamed_files(plan.tree), *(f for source in plan.sources for f in source.files)}:
        outcome.read.setdefault(str(file), stat_text(file))
    _skip_syncing_if_small(plan)
    try:
        result = carry_out(plan, Progress(), InProcessValidator())
    except ConversionError as error:
        reworded = {refusal(output): f"{output} needs converting again, but {job.kept_because}"}
        raise ConversionError(*(reworded.get(p, p) for p in error.problems)) from error
    outcome.up_to_date, outcome.warnings = result.up_to_date, result.warnings
    outcome.warnings += [
        f"NWB has no place for {k}; it is in {at}." for k, at in result.moved.items()
    ]
    outcome.unknown, outcome.unclaimed = result.unknown, result.unclaimed


def _skip_syncing_if_small(plan: Plan) -> None:
    """Syncing a small session's parts takes longer than making them again would."""
    values = [dataset.value for part in plan.parts for _, dataset in part.large]
    is_streamed = any(isinstance(value, Stream) for value in values)
    if is_streamed or sum(part.source_bytes for part in plan.parts) >= _WORTH_RESUMING:
        return
    folder = plan.request.project.with_suffix(".scratch")
    plan.request = replace(plan.request, project_dir=folder)
    for part in plan.parts:
        part.durable = False
    shutil.rmtree(folder, ignore_errors=True)  # what a killed run left may be torn


def _settings(job: Job, problems: Problems) -> dict[str, Any]:
    """Fields win over exp2nwb.yaml, but a session's own file wins over the spreadsheet.

    -m and --set win over them all.
    """
    source = Path(job.source)
    home = source if source.is_dir() else source.parent
    flags = parse_settings(job.recipe.settings, "--set", problems)
    if not job.fields:
        return flags
    from_flags = _by_alias(load_metadata(None, paths(job.recipe.metadata), flags, problems).entries)
    from_files = _by_alias(load_metadata(home, (), {}, problems).entries)
    from_own = _by_alias(load_metadata(None, layer_files(home), {}, Problems()).entries)
    if (named := from_flags.get(split_key(key_of(SUBJECT_ID)))) and any(f[3] for f in job.fields):
        problems.error(
            f"{named.origin} sets the subject of every session, so the spreadsheet's row may be "
            "another animal's. Leave out one of the two."
        )
    settings: dict[str, Any] = {}
    for name, text, origin, from_sheet in job.fields:
        key = alias(split_key(name))
        gives_way = from_sheet and key in from_own
        other = from_files.get(key)
        is_expected = key in from_flags or (gives_way and key[-1] in _VARY_BY_SESSION)
        if other and other.value not in (text, [text]) and not is_expected:
            problems.warn(
                f"{name} is {text} by {origin}, but {other.value} by {other.origin}. "
                f"{other.value if gives_way else text} is stored."
            )
        if key not in from_flags and not gives_way:
            settings |= _entries(name, text, origin, from_sheet)
    return settings | flags


def _by_alias(entries: Entries) -> dict[Key, Entry]:
    return {alias(key): entry for key, entry in entries.items()}


def _entries(key: str, text: str, origin: str, from_sheet: bool) -> dict[str, Entry]:
    is_text = isinstance(meaning(key, Typed.of(text)), str)
    entries = {key: Entry(Typed.of(text, quoted=is_text and key.startswith(CUSTOM)), origin)}
    if key.startswith(CUSTOM):
        where = "the subject spreadsheet" if from_sheet else "the path of the session"
        entries[f"{key}.notes"] = Entry(f"From {where}.", origin)
    return entries


def _analyze(job: Job, outcome: Outcome) -> None:
    analyze, recipe = resolve_name(job.analyzer), job.recipe
    if recipe.check:
        InProcessValidator().load()  # or each analysis would start a validator of its own
    with warnings.catch_warnings(record=True, action="always") as caught:
        analyze(
            job.analysis,
            job.output,
            output=job.output,
            options=job.analysis_options,
            plugins=recipe.plugins,
            compress=recipe.compress,
            jobs=job.threads,
            replace=True,
            strict=recipe.strict,
            check=recipe.check,
        )
    outcome.warnings = [str(w.message) for w in caught or () if w.category is UserWarning]


@cache
def _not_inputs() -> tuple[str, ...]:
    folders = {sys.prefix, sys.base_prefix, *code_folders(), cache_folder(), user_cache_dir()}
    inner = (Path(folder, "lib") if folder in ("/", "/usr") else folder for folder in folders)
    system = ("/proc", "/sys", "/dev", "/etc", "/usr/share")
    return tuple(f"{folder}{os.sep}" for folder in (*inner, *system))


@cache
def _listen_for_reads() -> None:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _listeners and not isinstance(arguments[0], int):
            path = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100
            is_input = not arguments[2] & (os.O_WRONLY | os.O_RDWR) and not path.endswith(".pyc")
            if is_input and path not in _listeners[0] and not path.startswith(_not_inputs()):
                _listeners[0][path] = stat_text(path)

    sys.addaudithook(hook)


@contextmanager
def _noting_reads(read: dict[str, str], output_folder: Path) -> Iterator[None]:
    """A profile, a pulse file or a calibration outside the session is an input too."""
    _not_inputs()
    _listen_for_reads()
    _listeners.append(read)
    try:
        yield
    finally:
        _listeners.clear()
        for path in [Path(path) for path in read]:
            is_ours = path.is_relative_to(output_folder) and path.suffix not in (".yaml", ".json")
            was_temporary = read[str(path)] != ABSENT and not path.exists()
            if is_ours or was_temporary or path.is_dir() or "site-packages" in path.parts:
                del read[str(path)]
