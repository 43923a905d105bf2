"""The commands for many sessions: scan, batch and watch."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from exp2nwb.cli import flags
from exp2nwb.cli.messages import say
from exp2nwb.cli.tables import Csv, check_one_format, show_rows
from exp2nwb.model.errors import size_text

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
    rows = [survey.row(session) for session in survey.sessions]
    columns = ["path", *survey.field_names, "formats", "files", "size", "state"]
    if as_json or as_csv:
        show_rows(rows, [*columns, "output", "cause"], as_json, as_csv)
    else:
        shown = [row | {"size": size_text(row["size"])} for row in rows]
        show_rows(shown, columns + ["cause"] * any(row["cause"] for row in rows))
        states = Counter(row["state"] for row in rows)
        counts = "".join(f", {count} {state}" for state, count in sorted(states.items()))
        total = size_text(sum(row["size"] for row in rows))
        say(
            f"\n{len(rows)} of {len(survey.everything)} sessions, {total}{counts}. "
            f"Outputs: {survey.lab.output}"
        )
    for warning in survey.problems.warnings:
        say(f"warning: {warning}", error=True)
    survey.problems.raise_errors()


COMMANDS: dict[str, Callable[..., None]] = {"scan": scan}
