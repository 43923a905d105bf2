"""The commands for many sessions: scan, batch and watch."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from exp2nwb.cli import flags
from exp2nwb.cli.converting import make_request
from exp2nwb.cli.lab_summary import log, log_verdict, show_batch, show_sessions
from exp2nwb.cli.messages import say, section
from exp2nwb.cli.progress import showing_progress
from exp2nwb.cli.tables import Csv, check_one_format

if TYPE_CHECKING:
    from exp2nwb.lab.batching import Verdict
    from exp2nwb.lab.work import Work

Root = Annotated[Path, typer.Argument(metavar="ROOT", help="The folder of all the sessions.")]
Pattern = Annotated[
    str | None,
    typer.Option(
        "--pattern",
        metavar="PATTERN",
        help='Where the sessions are, as in "{subject_id}/{session_id}". [default: as in '
        "ROOT/exp2nwb-lab.yaml]",
    ),
]
Where = Annotated[
    str | None,
    typer.Option(
        "--where", metavar="EXPR", help='Only these, as in "subject_id = m7 AND zoom >= 2".'
    ),
]
Folder = Annotated[
    Path | None,
    typer.Option(
        "-o",
        "--output",
        metavar="DIR",
        help="The folder of NWB files. [default: the lab file's, the last batch's, or ROOT-nwb]",
    ),
]
Subjects = Annotated[
    Path | None,
    typer.Option("--subjects", metavar="FILE", help="A spreadsheet with a row for each subject."),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        "-j",
        "--jobs",
        min=1,
        metavar="N",
        help="Cores to share out. With --scheduler, threads for each session. [default: all; 1]",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        "--workers", min=1, metavar="N", help="Sessions at once. [default: about one a core]"
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on Dask; or give its scheduler file."),
]
Analyses = Annotated[
    list[str] | None,
    typer.Option(
        "--analyze",
        metavar="NAME",
        help='Add this analysis to each output; options follow it, as in "NAME KEY=VALUE".',
    ),
]
Replace = Annotated[
    bool, typer.Option("-r", "--replace", help="Replace even outputs that something else changed.")
]
Debug = Annotated[bool, typer.Option("-D", "--debug", help="Show tracebacks.")]
Settle = Annotated[
    float,
    typer.Option(
        "--settle", min=0, metavar="SECONDS", help="How long a session must stay unchanged."
    ),
]
Interval = Annotated[
    float | None,
    typer.Option(
        "--interval",
        min=0.01,
        metavar="SECONDS",
        help="Between looks. [default: a quarter of --settle]",
    ),
]
Once = Annotated[bool, typer.Option("--once", help="End when no session is waiting.")]


def scan(
    root: Root,
    pattern: Pattern = None,
    where: Where = None,
    output: Folder = None,
    subjects: Subjects = None,
    plugins: flags.Plugins = None,
    as_json: flags.Json = False,
    as_csv: Csv = False,
) -> None:
    """List a lab's sessions with their formats, size and state. Writes nothing."""
    check_one_format(as_json, as_csv)
    from exp2nwb.lab.scanning import Survey
    from exp2nwb.lab.setup import Selection

    survey = Survey(Selection(root, pattern, where, output, subjects), plugins or ())
    show_sessions(survey, as_json, as_csv)
    for warning in survey.problems.warnings:
        say(f"warning: {warning}", error=True)
    survey.problems.raise_errors()


def batch(
    root: Root,
    pattern: Pattern = None,
    where: Where = None,
    output: Folder = None,
    subjects: Subjects = None,
    analyses: Analyses = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    jobs: Jobs = None,
    replace: Replace = False,
    extractor: flags.Extractor = None,
    kind: flags.Type = None,
    options: flags.Options = None,
    metadata: flags.Metadata = None,
    settings: flags.Settings = None,
    plugins: flags.Plugins = None,
    profile: flags.Profile = None,
    compress: flags.Codec = flags.Compress.fast,
    stub: flags.Stub = False,
    check: flags.Check = True,
    strict: flags.Strict = False,
    debug: Debug = False,
    verbose: flags.Verbose = False,
    as_json: flags.Json = False,
) -> None:
    """Convert every session of a lab that is new or has changed."""
    began, work = time.monotonic(), _work(locals())
    from exp2nwb.lab.batching import Batch, Listener
    from exp2nwb.lab.scanning import Survey
    from exp2nwb.lab.setup import Selection

    survey = Survey(Selection(root, pattern, where, output, subjects), plugins or ())
    with showing_progress(verbose) as progress:

        def finished(verdict: "Verdict") -> None:
            progress.detail(f"{verdict.path}: {verdict.state}")
            _show_traceback(verdict, debug)

        run = Batch(survey, work, Listener(partial(say, error=True), finished, progress))
        for warning in (*survey.problems.warnings, *survey.orphans()):
            say(f"warning: {warning}", error=True)
        verdicts = run.run(survey.sessions)
    show_batch(survey, verdicts, time.monotonic() - began, verbose, as_json)
    causes = {cause for verdict in verdicts for cause in verdict.causes}
    for error in survey.problems.errors:
        if error not in causes:
            say(f"error: {error}", error=True)
    raise typer.Exit(1 if causes or survey.problems.errors else 0)


def watch(
    root: Root,
    pattern: Pattern = None,
    where: Where = None,
    output: Folder = None,
    subjects: Subjects = None,
    settle: Settle = 60,
    interval: Interval = None,
    once: Once = False,
    analyses: Analyses = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    jobs: Jobs = None,
    replace: Replace = False,
    extractor: flags.Extractor = None,
    kind: flags.Type = None,
    options: flags.Options = None,
    metadata: flags.Metadata = None,
    settings: flags.Settings = None,
    plugins: flags.Plugins = None,
    profile: flags.Profile = None,
    compress: flags.Codec = flags.Compress.fast,
    check: flags.Check = True,
    strict: flags.Strict = False,
    debug: Debug = False,
) -> None:
    """Convert each session once its files have stopped changing, until Ctrl-C."""
    work = _work(locals())
    from exp2nwb.lab.batching import Listener
    from exp2nwb.lab.setup import Selection
    from exp2nwb.lab.watching import Watcher

    def finished(verdict: "Verdict") -> None:
        log_verdict(verdict)
        _show_traceback(verdict, debug)

    asked = Selection(root, pattern, where, output, subjects)
    watcher = Watcher(asked, work, settle, Listener(log, finished))
    with suppress(KeyboardInterrupt):
        watcher.run(interval or max(settle / 4, 0.2), once)
        raise typer.Exit(1 if watcher.has_failures else 0)
    log("Stopped. The same command continues the work.")
    raise typer.Exit(130 if once else 0)


def _work(given: dict[str, Any]) -> "Work":
    from exp2nwb.lab.work import Work, analyses_of, recipe_of

    request = make_request(given | {"data": given["root"], "compress": given["compress"].value})
    if given["workers"] and given["scheduler"]:
        raise typer.BadParameter(
            "with --scheduler, the cluster's threads take the place of --workers."
        )
    work = Work(recipe_of(request), replace=request.replace, threads=request.jobs)
    work.workers, work.scheduler = given["workers"], given["scheduler"]
    if given["analyses"]:
        from exp2nwb.analysis.api import analyze
        from exp2nwb.analysis.registry import find_analysis

        work.analyses = analyses_of(
            given["analyses"], partial(find_analysis, folders=request.plugins)
        )
        work.analyzer = f"{analyze.__module__}:{analyze.__name__}"
    return work


def _show_traceback(verdict: "Verdict", debug: bool) -> None:
    section(verdict.path, verdict.traceback.splitlines() if debug else (), error=True)


COMMANDS: dict[str, Callable[..., None]] = {"scan": scan, "batch": batch, "watch": watch}
