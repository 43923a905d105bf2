"""What scan, batch and watch print."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from exp2nwb.cli.messages import say, say_json, section
from exp2nwb.cli.tables import show_rows, table_lines
from exp2nwb.model.errors import listing, size_text

if TYPE_CHECKING:
    from exp2nwb.lab.batching import Verdict
    from exp2nwb.lab.scanning import Survey

_MOST_LINES = 20
_LONGEST_CAUSE = 100


def show_sessions(survey: "Survey", as_json: bool, as_csv: bool) -> None:
    rows = [survey.row(session) for session in survey.sessions]
    columns = ["path", *survey.field_names, "formats", "files", "size", "state"]
    if as_json or as_csv:
        show_rows(rows, [*columns, "output", "cause"], as_json, as_csv)
        return
    shown = [
        row | {"size": size_text(row["size"]), "cause": _brief(row["cause"], row["path"], survey)}
        for row in rows
    ]
    show_rows(shown, columns + ["cause"] * any(row["cause"] for row in rows))
    total = size_text(sum(row["size"] for row in rows))
    say(
        f"\n{len(rows)} of {len(survey.everything)} sessions, {total}"
        f"{_counts(row['state'] for row in rows)}. Outputs: {survey.lab.output}"
    )


def _brief(cause: str | None, path: str, survey: "Survey") -> str:
    cause = _within(cause or "", survey.lab.root / path)
    return cause if len(cause) <= _LONGEST_CAUSE else f"{cause[: _LONGEST_CAUSE - 3]}..."


def _within(message: str, session: Path) -> str:
    """Without the session's own path, which its row gives."""
    return message.replace(f"{session}{os.sep}", "").replace(f"{session}: ", "")


def _counts(states: Iterable[str]) -> str:
    counts = ", ".join(f"{count} {state}" for state, count in sorted(Counter(states).items()))
    return f": {counts}" if counts else ""


def show_batch(
    survey: "Survey", verdicts: Sequence["Verdict"], seconds: float, verbose: bool, as_json: bool
) -> None:
    if as_json:
        say_json([{k: v for k, v in asdict(one).items() if k != "traceback"} for one in verdicts])
        return
    for title, kind in (
        ("Not given, so stored as unknown (set them in exp2nwb.yaml)", "unknown"),
        ("Not converted, as no extractor claimed them", "unclaimed"),
        ("Warnings", "warnings"),
    ):
        section(title, _grouped(verdicts, kind, survey.lab.root, verbose))
    analysed = Counter(name for verdict in verdicts for name in verdict.analyses)
    section("Analysed", (f"{name}: {count} session(s)" for name, count in analysed.items()))
    failures = [
        {"session": verdict.path, "cause": _within(line, survey.lab.root / verdict.path)}
        for verdict in verdicts
        for line in _causes(verdict)
    ]
    section("Failed", table_lines(failures, ["session", "cause"]) if failures else ())
    say(
        f"\n{len(verdicts)} session(s) in {seconds:.1f} s"
        f"{_counts(verdict.state for verdict in verdicts)}. Outputs: {survey.lab.output}"
    )


def _causes(verdict: "Verdict") -> list[str]:
    is_stale = verdict.causes and verdict.output and not verdict.failed_analysis
    return verdict.causes + [f"its earlier output, {verdict.output}, stays as it was."] * bool(
        is_stale
    )


def _grouped(verdicts: Sequence["Verdict"], kind: str, root: Path, verbose: bool) -> list[str]:
    """Each finding once, with the sessions that have it. The rarest come first."""
    sessions = defaultdict(list)
    for verdict in verdicts:
        for finding in getattr(verdict, kind):
            own = root / verdict.path
            sessions[_within(finding, own).replace(str(own), "the session")].append(verdict.path)
    lines = [
        f"{finding}  [{listing(paths, len(paths) if verbose else 2)}]"
        for finding, paths in sorted(sessions.items(), key=lambda item: len(item[1]))
    ]
    if verbose or kind == "warnings" or len(lines) <= _MOST_LINES:
        return lines
    return [*lines[:_MOST_LINES], f"and {len(lines) - _MOST_LINES} more, which --json lists"]


def log(message: str) -> None:
    say(f"{datetime.now():%Y-%m-%d %H:%M:%S} {message}")
    print(end="", flush=True)


def log_verdict(verdict: "Verdict") -> None:
    analyses = f", then {listing(verdict.analyses)}" if verdict.analyses else ""
    output = "" if verdict.causes else f": {verdict.output}"
    log(f"{verdict.path}: {verdict.state}{analyses}{output}")
    unclaimed = [f"not converted: {listing(verdict.unclaimed)}"] * bool(verdict.unclaimed)
    warnings = [f"warning: {warning}" for warning in verdict.warnings]
    for line in (*(f"error: {cause}" for cause in _causes(verdict)), *warnings, *unclaimed):
        log(f"  {line}")
