"""Converting many sessions: what needs doing, handing it out, and recording each result."""

import queue
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from itertools import accumulate
from pathlib import Path

from exp2nwb.dict2nwb.pipeline import MOST_THREADS, available_cores
from exp2nwb.lab.cluster import explain, on_cluster
from exp2nwb.lab.inventory import stat_text
from exp2nwb.lab.job import Job, Outcome
from exp2nwb.lab.ledger import holding_folder, output_state
from exp2nwb.lab.local import Submit, on_this_computer
from exp2nwb.lab.scanning import CONVERTED, FAILED, LabSession, Survey, program_hash
from exp2nwb.lab.work import Work, check_recipe, recipe_hash, with_scoped_options
from exp2nwb.model.errors import describe
from exp2nwb.model.progress import Progress
from exp2nwb.storage.record import is_untouched, read_record

UP_TO_DATE = "up to date"

_MANY_PER_CORE = 20  # sessions that repay the start of spare workers
_MOST_WORKERS = 16  # more only queue for the drive, and each takes memory


@dataclass
class Verdict:
    """What became of one session in this run."""

    path: str
    state: str
    output: str | None = None
    analyses: list[str] = field(default_factory=list)
    failed_analysis: str | None = None
    causes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    unclaimed: list[str] = field(default_factory=list)
    traceback: str = ""


@dataclass
class Listener:
    tell: Callable[[str], None]
    finished: Callable[[Verdict], None]
    progress: Progress = field(default_factory=Progress)


class Batch:
    def __init__(self, survey: Survey, work: Work, listener: Listener) -> None:
        self.survey, self.work, self.listener = survey, work, listener
        check_recipe(work.recipe, survey)
        self.recipe_hash = recipe_hash(work.recipe, survey)
        self._verdicts: dict[str, Verdict] = {}
        self._running: dict[Future[Outcome], tuple[LabSession, Job]] = {}
        self._finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()

    def has_work(self, session: LabSession) -> bool:
        return self._needs_converting(session) or self._next_analysis(session) is not None

    def _needs_converting(self, session: LabSession) -> bool:
        return session.status(self.work.recipe.stub)[0] != CONVERTED or (
            session.entry.recipe != self.recipe_hash
        )

    def _next_analysis(self, session: LabSession) -> str | None:
        done, wanted = session.entry.analyses, self.work.analyses
        return next((name for name in wanted if done.get(name) != wanted[name].hash), None)

    def run(self, sessions: Sequence[LabSession]) -> list[Verdict]:
        lab = self.survey.lab
        with holding_folder(lab.output):
            self.survey.refresh_entries()
            self._verdicts = {s.label: Verdict(s.label, UP_TO_DATE) for s in sessions}
            due = []
            for session in sessions:
                verdict = self._verdicts[session.label]
                if session.errors:
                    verdict.state, verdict.causes = FAILED, session.errors
                if not session.errors and self.has_work(session):
                    due.append(session)
                else:
                    self._finish(session)
            if not self.work.recipe.stub:
                lab.remember_output()
            if due:
                self._work_through(sorted(due, key=lambda session: -session.inventory.size))
        return list(self._verdicts.values())

    def _finish(self, session: LabSession) -> None:
        verdict = self._verdicts[session.label]
        verdict.output = str(session.output) if session.output.is_file() else None
        self.listener.finished(verdict)

    def _work_through(self, due: list[LabSession]) -> None:
        work, recipe = self.work, with_scoped_options(self.work.recipe, self.survey)
        sizes = [session.inventory.size + 1 for session in due]
        cores = work.threads or available_cores()
        # A quarter of a small session's time is spent waiting for the drive.
        spare = cores // 2 if not work.threads and len(due) >= _MANY_PER_CORE * cores else 0
        count = min(work.workers or min(cores + spare, _MOST_WORKERS), len(due))
        threads = (
            [work.threads or 1] * len(due) if work.scheduler else share_cores(sizes, cores, count)
        )
        with self._runner(count) as submit:
            self._claim_names(due)
            self.listener.progress.begin(f"Converting {len(due)} session(s)", sum(sizes))
            for session, own_threads in zip(due, threads, strict=True):
                job = Job(str(session.path), str(session.output), recipe, str(Path.cwd()))
                job.threads, job.analyzer = own_threads, work.analyzer
                if self._needs_converting(session):
                    job.fields = [
                        (f.key, f.text, f.origin, f.from_sheet) for f in session.fields.values()
                    ]
                    reason = self._reason_to_keep(session)
                    job.kept_because, job.output_is_ours = (
                        "" if work.replace else reason,
                        not reason,
                    )
                    self._start(submit, session, job)
                else:
                    self._go_on(submit, session, job)
            while self._running:
                future = self._next_finished()
                session, job = self._running.pop(future)
                self._record(session, job, self._outcome(future))
                self._go_on(submit, session, job)

    def _runner(self, count: int) -> AbstractContextManager[Submit]:
        if self.work.scheduler:
            return on_cluster(self.work.scheduler, self.work.parcel(), self.listener.tell)
        return on_this_computer(count)

    def _claim_names(self, due: list[LabSession]) -> None:
        """Before any work, so that a killed run's outputs are known to be ours."""
        for session in due:
            entry = session.entry
            entry.source, entry.listing = str(session.path), session.inventory.listing
            if not session.output.exists():
                entry.owned, entry.inputs, entry.analyses = True, "", {}
        self.survey.ledger.record(*(session.entry for session in due))

    def _reason_to_keep(self, session: LabSession) -> str:
        """An output is replaced only if all that is in it will be made again."""
        entry, output = session.entry, session.output
        if not output.exists():
            return ""
        if entry.owned and output_state(output) == entry.written:
            lost = [name for name in entry.analyses if name not in self.work.analyses]
            return (
                f"it holds the analysis {lost[0]}. Add --analyze {lost[0]}, or -r." if lost else ""
            )
        record = read_record(output)
        if entry.owned and record and not record.edited and is_untouched(output):
            return ""  # a killed run wrote it
        return "something else made, changed or damaged it. Move it, or add -r to replace it."

    def _start(self, submit: Submit, session: LabSession, job: Job) -> None:
        future = submit(job)
        self._running[future] = (session, job)
        future.add_done_callback(self._finished.put)

    def _go_on(self, submit: Submit, session: LabSession, job: Job) -> None:
        verdict = self._verdicts[session.label]
        if not verdict.causes and (name := self._next_analysis(session)):
            if output_state(session.output) != session.entry.written:
                session.entry.owned = (
                    False  # somebody's edits stay in it, and must not pass for ours
                )
            self._start(
                submit,
                session,
                replace(job, analysis=name, analysis_options=self.work.analyses[name].options),
            )
        else:
            self.listener.progress.advance(session.inventory.size + 1)
            self._finish(session)

    def _next_finished(self) -> Future[Outcome]:
        while True:
            try:
                return self._finished.get(timeout=1)  # Windows heeds Ctrl-C only between waits
            except queue.Empty:
                continue

    def _outcome(self, future: Future[Outcome]) -> Outcome:
        try:
            return future.result()
        except (Exception, CancelledError) as error:
            local = f"its worker could not be started ({describe(error)}). Try fewer --workers."
            return Outcome([explain(error) if self.work.scheduler else local])

    def _record(self, session: LabSession, job: Job, outcome: Outcome) -> None:
        verdict, entry = self._verdicts[session.label], session.entry
        prefix = f"the analysis {job.analysis}: " if job.analysis else ""
        verdict.causes = [prefix + cause for cause in outcome.causes]
        verdict.warnings += [prefix + warning for warning in outcome.warnings]
        verdict.traceback = outcome.traceback
        if outcome.causes:
            verdict.state, verdict.failed_analysis = FAILED, job.analysis
        if not job.analysis:
            self._record_conversion(session, outcome, verdict)
        elif not outcome.causes:
            verdict.analyses.append(job.analysis)
            # Those that come after it may build on it, so they are run again.
            names = list(self.work.analyses)
            later = names[names.index(job.analysis) + 1 :]
            kept = {name: used for name, used in entry.analyses.items() if name not in later}
            entry.analyses = kept | {job.analysis: self.work.analyses[job.analysis].hash}
            entry.written = outcome.written
        self.survey.ledger.record(entry)

    def _record_conversion(self, session: LabSession, outcome: Outcome, verdict: Verdict) -> None:
        entry, inventory = session.entry, session.inventory
        entry.inputs, entry.program, entry.recipe = session.inputs, program_hash(), self.recipe_hash
        entry.causes, entry.formats = outcome.causes, outcome.formats
        listed = {str(inventory.home / name) for name in inventory.files}
        entry.depends = {file: state for file, state in outcome.read.items() if file not in listed}
        for name in outcome.formats:
            if (extractor := self.survey.registry.extractors.get(name)) and not extractor.installed:
                entry.depends.setdefault(str(extractor.file), stat_text(extractor.file))
        if outcome.causes:
            return
        verdict.unknown, verdict.unclaimed = outcome.unknown, outcome.unclaimed
        entry.stub = self.work.recipe.stub
        if not outcome.up_to_date:
            verdict.state, entry.analyses = CONVERTED, {}
        if not outcome.up_to_date or is_untouched(session.output):
            entry.owned, entry.written = True, outcome.written


def share_cores(sizes: Sequence[int], cores: int, workers: int) -> list[int]:
    """Threads for each session, the largest first. One that dwarfs the rest gets every core."""
    left = list(accumulate(reversed(sizes)))[::-1]
    shares = (size / left[max(0, index - workers + 1)] for index, size in enumerate(sizes))
    return [min(max(1, cores // workers, round(cores * share)), MOST_THREADS) for share in shares]
