"""Running an analysis: its dictionaries become parts, which join a copy of the file."""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from xxhash import xxh3_64_hexdigest

from exp2nwb.analysis.grafting import Graft
from exp2nwb.analysis.history import Run, runs_of, with_runs
from exp2nwb.analysis.registry import find_analysis
from exp2nwb.analysis.session import AnalysisSession
from exp2nwb.analysis.steps import StepStore
from exp2nwb.analysis.writing import Draft
from exp2nwb.assembly.validator import Validator
from exp2nwb.dict2nwb.pipeline import Pipeline, default_jobs
from exp2nwb.exp2dict.folder import Folder
from exp2nwb.exp2dict.joining import Contribution, join
from exp2nwb.exp2dict.metadata import parse_settings
from exp2nwb.exp2dict.options import SYNC, check_declared, nested
from exp2nwb.exp2dict.plugins import Extractor, hash_installed_code
from exp2nwb.exp2dict.session import Options
from exp2nwb.exp2dict.source import Source
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.keys import dotted
from exp2nwb.model.progress import Progress
from exp2nwb.model.version import VERSION
from exp2nwb.reading.file import read
from exp2nwb.storage.atomic import write_errors
from exp2nwb.storage.file_state import file_state
from exp2nwb.storage.locks import lock_file, locked
from exp2nwb.storage.source_checksums import SourceChecksums
from exp2nwb.workflow.project import check_targets, refusal
from exp2nwb.workflow.provenance import _repository, without_paths
from exp2nwb.workflow.request import Settings
from exp2nwb.workflow.result import Result
from exp2nwb.workflow.space import Space


@dataclass(frozen=True)
class Job:
    name: str
    file: Path
    output_file: Path | None
    options: Settings
    rois: str | None
    plugins: Sequence[Path]
    compress: str
    jobs: int | None
    replace: bool
    strict: bool
    check: bool

    @property
    def output(self) -> Path:
        if self.output_file and not self.output_file.is_dir():
            return self.output_file
        return (self.output_file or Path()) / f"{self.file.stem}_{Path(self.name).stem}.nwb"

    @property
    def in_place(self) -> bool:
        return self.output.exists() and self.output.samefile(self.file)


def run_analysis(job: Job, progress: Progress, validator: Validator) -> Result:
    problems, pipeline = Problems(), Pipeline(job.compress, job.jobs, progress)
    analysis = find_analysis(job.name, job.plugins)
    options = _options(job, analysis, problems)
    target = job.output.resolve()
    with ExitStack() as stack:
        nwb = stack.enter_context(read(job.file))
        runs = runs_of(job.file, nwb.provenance)
        run = _new_run(job, analysis, options)
        earlier = _same_run(job, run, runs)
        _check_output(job, earlier, problems)
        problems.raise_errors()
        workshop = stack.enter_context(_workshop(target))
        open_files = stack.enter_context(ExitStack())
        open_files.callback(nwb.close)
        code = hash_installed_code(Path(__file__).parent) + analysis.code_hash
        jobs = job.jobs or default_jobs()
        store = StepStore(workshop, open_files)
        session = AnalysisSession(job.file, nwb, options, store, code, jobs, progress)
        source = _extract(analysis, session, options, problems)
        draft = Draft(job.file, source, problems)
        open_files.callback(draft.close)
        entries = join(
            [Contribution(source.origin, list(source.parts.values()))], draft.schema, (), problems
        )
        graft = Graft(job.file, draft.root, draft.schema, problems)
        runs = graft.make_room(runs, run, entries)
        run.objects = list(map(dotted, graft.add(entries)))
        run.inputs = list(dict.fromkeys([*session.inputs, *map(dotted, graft.linked())]))
        run.files = _other_files(source, job.file)
        result = Result(job.output, workshop, parts=sorted(source.parts), reused=session.reused)
        result.moved, result.warnings = graft.changes.strays, problems.warnings
        result.notes = [*session._findings.notes, *graft.notes]
        problems.raise_errors()
        draft.cut_into_parts(pipeline, job.output)
        problems.raise_errors(job.strict)
        if earlier and not job.replace and draft.fingerprint() == earlier.fingerprint:
            return Result(job.output, workshop, up_to_date=True, warnings=problems.warnings)
        if job.output.exists() and not job.replace:
            raise ConversionError(refusal(job.output))
        draft.write_parts(workshop, result)
        run.fingerprint = draft.fingerprint()
        provenance = json.dumps(with_runs(nwb.provenance, [*runs, run]), indent=1)
        with draft.written(target, provenance, graft.changes, progress) as partial:
            open_files.close()  # on Windows, a file that is open cannot be replaced
            progress.begin("Checking")
            _check(job, validator.faults(partial) if job.check else [], validator, problems)
    return result


def _options(job: Job, analysis: Extractor, problems: Problems) -> Options:
    given = parse_settings(job.options, "-O", problems)
    if job.rois and "rois" in given:
        problems.error("--rois and -O rois are the same option. Give one.")
    options = nested(given | ({"rois": job.rois} if job.rois else {}))
    check_declared(analysis, options, "-O", problems)
    if SYNC in options and SYNC not in (analysis.options or [SYNC]):
        problems.error("-O sync: an analysis works on the file's own clock. Leave it out.")
    return Options(options)


def _new_run(job: Job, analysis: Extractor, options: Options) -> Run:
    is_ours = analysis.module.__name__.startswith("exp2nwb.")
    return Run(
        analysis.name,
        exp2nwb=VERSION,
        time=datetime.now(UTC).isoformat(timespec="seconds"),
        code_hash=analysis.code_hash,
        git=None if is_ours else _repository(analysis.file),
        options=without_paths(options.given),
        source=xxh3_64_hexdigest(file_state(job.file).encode(errors="replace")),
    )


def _same_run(job: Job, run: Run, runs: list[Run]) -> Run | None:
    """The run that made the output, if it was of this analysis, these options and this file."""
    if not job.in_place:
        runs = []
        with suppress(ConversionError), read(job.output) as output:
            last = runs_of(job.output, output.provenance)[-1:]
            runs = [earlier for earlier in last if earlier.source == run.source]
    same = (r for r in runs if (r.analysis, r.options) == (run.analysis, run.options))
    return next(same, None)


def _check_output(job: Job, earlier: Run | None, problems: Problems) -> None:
    output = job.output
    check_targets(output.parent, output, [], problems)
    if output.exists() and not job.replace and earlier is None:
        problems.error(
            f"{output}: this is the input. Add -r to add the results to it, or choose another -o."
            if job.in_place
            else refusal(output)
        )
    if job.replace or earlier is None:
        Space.of([job.file.stat().st_size], 0, output.parent, None, True).check(problems)


@contextmanager
def _workshop(target: Path) -> Iterator[Path]:
    """A folder beside the output for this run's parts and scratch arrays."""
    folder = target.with_name(f".{target.name}.analysis")
    with write_errors(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        with locked(lock_file(target), target):
            shutil.rmtree(folder, ignore_errors=True)  # what a killed run left
            folder.mkdir()
            try:
                yield folder
            finally:
                shutil.rmtree(folder, ignore_errors=True)


def _extract(
    analysis: Extractor, session: AnalysisSession, options: Options, problems: Problems
) -> Source:
    source = Source(analysis, session, options, ".")
    source.run(Folder(session.path, (), (), problems), problems, lambda _: True)
    problems.raise_errors()
    if not any(source.parts.values()):
        raise ConversionError(f"{source.origin}: it gave no results, so nothing is written.")
    for name in sorted(options.given.keys() - options.used):
        problems.warn(f"{source.origin}: the option {name} had no effect.")
    return source


def _other_files(source: Source, analysed: Path) -> dict[str, Any]:
    checksums = SourceChecksums({})
    return {
        file.name: {"bytes": file.stat().st_size, "crc32": checksums.of(file, str(file))}
        for file in source.files
        if file.is_file() and not file.samefile(analysed)
    }


def _check(job: Job, faults: list[str], validator: Validator, problems: Problems) -> None:
    known = validator.faults(job.file) if faults else []
    for fault in faults:
        if fault in known:
            problems.warn(f"{job.file} had this fault already: {fault}")
        else:
            problems.error(f"{job.output} was not written, as the NWB validator says: {fault}")
    problems.raise_errors(job.strict)
