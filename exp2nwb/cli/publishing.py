"""The commands for a folder of NWB files: search and dandi."""

import shlex
import sys
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from exp2nwb.cli import flags
from exp2nwb.cli.messages import say, say_json, section
from exp2nwb.cli.progress import showing_progress
from exp2nwb.cli.tables import Csv, check_one_format, show_rows
from exp2nwb.model.errors import Problems

if TYPE_CHECKING:
    from exp2nwb.lab.dandi.publishing import Item, Outcome

Folder = Annotated[Path, Argument(metavar="DIR", help="A folder with NWB files in or beneath it.")]
Workers = Annotated[
    int | None, Option("-j", "--jobs", min=1, metavar="N", help="Processes. [default: all cores]")
]
_MOST_ITEMS, _WIDEST = 4, 60  # of a cell in a table


def search(
    folder: Folder,
    where: Annotated[
        str | None, Argument(metavar="[EXPR]", help='As in: "subject = m7 AND units > 10"')
    ] = None,
    kind: Annotated[
        str | None, Option("--type", metavar="TYPE", help="List objects of this type, not files.")
    ] = None,
    show: Annotated[list[str] | None, Option(metavar="FIELD", help="Add a column.")] = None,
    fields: Annotated[bool, Option("--fields", help="List the fields that there are.")] = False,
    rebuild: Annotated[bool, Option("--rebuild", help="Read every file again.")] = False,
    jobs: Workers = None,
    verbose: flags.Verbose = False,
    debug: flags.Debug = False,
    as_json: flags.Json = False,
    as_csv: Csv = False,
) -> None:
    """Find the NWB files in a folder that fit a condition."""
    from exp2nwb.lab.catalog.refreshing import Catalog
    from exp2nwb.lab.catalog.searching import Query, list_fields, run_search

    check_one_format(as_json, as_csv)
    if fields and (where or kind or show):
        raise BadParameter("--fields takes no condition, --type or --show.")
    query, problems = Query(where, kind, show or ()), Problems()
    with showing_progress(verbose) as progress:
        catalog = Catalog(folder, problems, progress, jobs)
        rows = list_fields(catalog, rebuild) if fields else run_search(catalog, query, rebuild)
    if not as_json and not as_csv:
        rows = [{name: _shortened(name, value) for name, value in row.items()} for row in rows]
    show_rows(rows, ("field", "files") if fields else query.columns, as_json, as_csv)
    if not fields and not as_json and not as_csv:
        count = len({row["file"] for row in rows})
        say(f"{count or 'None'} of {_counted(len(catalog.files), 'file')} fit.", error=True)
    _finish(problems)


def dandi(
    folder: Folder,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="DIR", help="The dandiset. [default: NAME.dandiset]"),
    ] = None,
    where: Annotated[
        str | None, Option(metavar="EXPR", help="Take only the files that `search` finds.")
    ] = None,
    link: Annotated[bool, Option("--link", help="Link to the files instead of copying.")] = False,
    identifier: Annotated[
        str | None, Option("--dandiset", metavar="NUMBER", help="Its number, as in 000123.")
    ] = None,
    upload: Annotated[bool, Option("--upload", help="Then run `dandi upload`.")] = False,
    instance: Annotated[
        str | None, Option(metavar="NAME", help="The archive, as in dandi-sandbox.")
    ] = None,
    replace: flags.Replace = False,
    jobs: Workers = None,
    verbose: flags.Verbose = False,
    debug: flags.Debug = False,
    as_json: flags.Json = False,
) -> None:
    """Check NWB files as DANDI does, and lay them out as a dandiset."""
    from exp2nwb.lab.dandi import client
    from exp2nwb.lab.dandi.publishing import Request, default_dandiset, run_publish

    dandiset = output or default_dandiset(folder)
    request = Request(folder, dandiset, where, identifier, link, replace, upload, jobs)
    with showing_progress(verbose) as progress:
        outcome = run_publish(request, progress)
    if as_json:
        say_json(list(map(_as_json, outcome.items)))
    else:
        _show_outcome(outcome, dandiset, verbose)
    problems = outcome.problems
    for item in outcome.items:
        for error in item.problems.errors:
            problems.error(f"{item.shown}: {error}")
        for warning in item.problems.warnings:
            problems.warn(f"{item.shown}: {warning}")
    if problems.errors:
        problems.error(
            f"{'nothing was uploaded' if upload else 'the dandiset is incomplete'}. Mend these "
            "files with `exp2nwb edit` or convert them again, or leave them out with --where."
        )
    _finish(problems)
    if upload:
        sys.stdout.flush()
        client.upload(dandiset, instance, output=2 if as_json else None)
    elif outcome.identifier:
        command = shlex.join(client.upload_command(instance))
        say(f"\nTo upload it, add --upload, or run `{command}` in {dandiset}.", error=as_json)
    else:
        advice = "create a dandiset on DANDI's web site, then add --dandiset NUMBER --upload"
        say(f"\nTo upload it, {advice}.", error=as_json)


def _finish(problems: Problems) -> None:
    sys.stdout.flush()
    for warning in problems.warnings:
        say(f"warning: {warning}", error=True)
    problems.raise_errors()


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _shortened(column: str, value: Any) -> Any:
    if isinstance(value, list):
        more = [f"{len(value) - _MOST_ITEMS} more"] * (len(value) > _MOST_ITEMS)
        return [_shortened(column, item) for item in value[:_MOST_ITEMS]] + more
    is_long = isinstance(value, str) and len(value) > _WIDEST and column not in ("file", "path")
    return f"{value[: _WIDEST - 3]}..." if is_long else value


def _as_json(item: "Item") -> dict[str, Any]:
    names = [] if item.problems.errors else [wanted.name for wanted in item.files]
    return {
        "file": str(item.shown),
        "state": item.state,
        "path": names[-1] if names else None,
        "media": names[:-1],
        "errors": item.problems.errors,
        "warnings": [*item.problems.warnings, *(text for _, text in item.verdict.advice)],
    }


def _show_outcome(outcome: "Outcome", dandiset: Path, verbose: bool) -> None:
    accepted = [item for item in outcome.items if not item.problems.errors]
    written = [item for item in accepted if item.is_written]
    videos = sum(len(item.files) - 1 for item in accepted)
    say(
        f"{dandiset} has {_counted(len(accepted), 'NWB file')} that DANDI's validator accepts"
        + (f", and {_counted(videos, 'media file')}" if videos else "")
        + f": {len(written)} written, {len(accepted) - len(written)} unchanged"
        + (f"; {refused} refused." if (refused := len(outcome.items) - len(accepted)) else ".")
    )
    lines = [f"{item.shown} -> {item.files[-1].name}" for item in written]
    is_long = len(lines) > 10 and not verbose
    section("Written", [*lines[:5], f"and {len(lines) - 5} more"] if is_long else lines)
    section("Removed", outcome.removed)
    by_check = defaultdict(list)
    for item in accepted:
        for check, text in item.verdict.advice:
            by_check[check].append(f"{item.shown}: {text}")
    advice = []
    for first, *others in by_check.values():
        more = f" (and {len(others)} more like it; -v lists them)" if others else ""
        advice += [first, *others] if verbose else [first + more]
    section("DANDI's advice, which does not stop an upload", advice)


COMMANDS: dict[str, Callable[..., None]] = {"search": search, "dandi": dandi}
