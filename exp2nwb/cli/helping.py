"""The commands around a conversion: validate, extractors, new-extractor and demo."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from exp2nwb.cli import flags
from exp2nwb.cli.converting import run_and_report
from exp2nwb.cli.messages import say, say_json, section
from exp2nwb.model.errors import Problems
from exp2nwb.model.version import VERSION
from exp2nwb.workflow.request import Request


class InspectorProfile(StrEnum):
    dandi = "dandi"


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"exp2nwb {VERSION}")
        raise typer.Exit()


def version(
    wanted: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def validate(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="NWB files.")],
    profile: Annotated[
        InspectorProfile | None, typer.Option(help="Apply an archive's rules.")
    ] = None,
    strict: flags.Strict = False,
    verbose: flags.Verbose = False,
    debug: flags.Debug = False,
    as_json: flags.Json = False,
) -> None:
    """Check NWB files with pynwb and NWB Inspector."""
    from exp2nwb.workflow.inspection import inspect_file

    problems, reports = Problems(), {}
    for file in files:
        with problems.collect():
            reports[file] = inspect_file(file, profile is not None, strict)
    failed = {file for file, findings in reports.items() if any(f.fails for f in findings)}
    if as_json:
        say_json(
            [
                {
                    "file": file,
                    "passed": file not in failed,
                    "findings": list(map(asdict, findings)),
                }
                for file, findings in reports.items()
            ]
        )
    for file, findings in () if as_json else reports.items():
        is_valid = all(finding.level != "invalid" for finding in findings)
        verdict = "valid NWB, but it fails NWB Inspector" if file in failed else "valid NWB"
        say(f"{file}: {verdict if is_valid else 'not valid NWB'}")
        shown = [finding for finding in findings if verbose or finding.level != "suggestion"]
        for finding in shown:
            say("  " + ": ".join(filter(None, (finding.level, finding.location, finding.message))))
        if hidden := len(findings) - len(shown):
            say(f"  NWB Inspector has {hidden} suggestion(s); -v shows them.")
    problems.raise_errors()
    raise typer.Exit(1 if failed else 0)


def extractors(
    plugins: flags.Plugins = None, verbose: flags.Verbose = False, as_json: flags.Json = False
) -> None:
    """List the extractors; with -v, their options too."""
    from exp2nwb.exp2dict.plugins import Registry

    problems = Problems()
    found = sorted(Registry(plugins or (), problems).extractors.values(), key=lambda e: e.name)
    problems.raise_errors()
    if as_json:
        say_json(
            [
                {
                    "name": e.name,
                    "summary": e.summary,
                    "detects": e.can_detect,
                    "tried_on": e.tried_on,
                    "options": dict(e.options or {}),
                }
                for e in found
            ]
        )
    for extractor in () if as_json else found:
        say(f"{extractor.name:<14} {extractor.summary}")
        if extractor.tried_on:
            say(f"{'':<14} Tried on {extractor.tried_on}.")
        for name, about in (extractor.options or {}).items() if verbose else ():
            say(f"    {name:<18} {about}")
    section("Warnings", (f"warning: {warning}" for warning in problems.warnings), error=True)


def new_extractor(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The name of your format or rig.")],
    folder: Annotated[
        Path, typer.Option("-d", "--folder", metavar="DIR", help="Where to write.")
    ] = Path(),
) -> None:
    """Write a working extractor and its test, to edit."""
    from exp2nwb.workflow.scaffold import new_extractor

    module, test = new_extractor(name, folder)
    say(f"Wrote {module} and {test}.")
    section("Next", [f"pytest {test}", f"exp2nwb SESSION -x {module} -O rate=1000"])


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Where to make it.")] = Path(
        "exp2nwb-demo"
    ),
) -> None:
    """Make a small session and convert it."""
    from exp2nwb.workflow.demo import make_demo

    session, output = make_demo(folder), folder / "session.nwb"
    say(f"Generated a recording, its sorting, trials and a movie in {session}.")
    run_and_report(Request(session, output_file=output, project_dir=folder / "parts", replace=True))
    session_text, output_text = (f'"{p}"' if " " in str(p) else str(p) for p in (session, output))
    steps = {
        f"exp2nwb validate {output_text} --profile dandi": "check it as DANDI would",
        f"exp2nwb plan {session_text}": "see its sources and parts",
        f"exp2nwb {session_text} -o {output_text} -r -D": "keep the parts, to open in HDFView",
        "exp2nwb init YOUR_FOLDER": "start on a session of your own",
    }
    section("Try next", (f"{command}   # {why}" for command, why in steps.items()))
