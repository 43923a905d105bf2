"""The commands that read a session: convert, assemble, plan and init."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from exp2nwb.cli import flags
from exp2nwb.cli.messages import say, say_json, section
from exp2nwb.cli.progress import showing_progress
from exp2nwb.cli.summary import show_preview, show_result
from exp2nwb.workflow.request import Request


def make_request(given: dict[str, Any]) -> Request:
    """A command's parameters bear the names of the request's fields."""
    known = {name: given[name] for name in Request.__dataclass_fields__ if name in given}
    return Request(**{name: value for name, value in known.items() if value is not None})


def run_and_report(request: Request, verbose: bool = False, only_assemble: bool = False) -> None:
    from exp2nwb.workflow.launch import run

    began = time.monotonic()
    with showing_progress(verbose) as progress:
        result = run(request, progress, only_assemble)
    show_result(result, time.monotonic() - began, verbose)


def convert(
    data: flags.Data,
    meta: flags.Meta = None,
    output_file: flags.Output = None,
    project_dir: flags.Project = None,
    pstrings: flags.Pstrings = None,
    replace: flags.Replace = False,
    extractor: flags.Extractor = None,
    kind: flags.Type = None,
    options: flags.Options = None,
    metadata: flags.Metadata = None,
    settings: flags.Settings = None,
    plugins: flags.Plugins = None,
    profile: flags.Profile = None,
    compress: flags.Codec = flags.Compress.fast,
    jobs: flags.Jobs = None,
    stub: flags.Stub = False,
    check: flags.Check = True,
    strict: flags.Strict = False,
    keep_parts: flags.Debug = False,
    verbose: flags.Verbose = False,
) -> None:
    """Convert a session to one NWB file (the default command)."""
    run_and_report(make_request(locals() | {"compress": compress.value}), verbose)


def assemble(
    data: Annotated[Path, typer.Argument(metavar="PROJECT", help="A folder of parts.")],
    output_file: flags.Output = None,
    replace: flags.Replace = False,
    profile: flags.Profile = None,
    check: flags.Check = True,
    strict: flags.Strict = False,
    keep_parts: flags.Debug = False,
    verbose: flags.Verbose = False,
) -> None:
    """Merge a folder of parts into one NWB file."""
    run_and_report(make_request(locals()), verbose, only_assemble=True)


def plan(
    data: flags.Data,
    meta: flags.Meta = None,
    output_file: flags.Output = None,
    project_dir: flags.Project = None,
    pstrings: flags.Pstrings = None,
    extractor: flags.Extractor = None,
    kind: flags.Type = None,
    options: flags.Options = None,
    metadata: flags.Metadata = None,
    settings: flags.Settings = None,
    plugins: flags.Plugins = None,
    profile: flags.Profile = None,
    compress: flags.Codec = flags.Compress.fast,
    stub: flags.Stub = False,
    strict: flags.Strict = False,
    keep_parts: flags.Debug = False,
    as_json: flags.Json = False,
) -> None:
    """Show sources, parts, missing metadata and disk needed. Writes nothing."""
    request = make_request(locals() | {"compress": compress.value})
    from exp2nwb.workflow.preview import preview

    found = preview(request)
    if as_json:
        say_json(asdict(found))
    else:
        show_preview(found)
    raise typer.Exit(1 if found.problems or (strict and found.warnings) else 0)


def init(
    data: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="The session.")] = Path(),
    extractor: flags.Extractor = None,
    options: flags.Options = None,
    plugins: flags.Plugins = None,
    profile: flags.Profile = None,
    keep_parts: flags.Debug = False,
) -> None:
    """Write a commented exp2nwb.yaml for a folder."""
    request = make_request(locals())
    from exp2nwb.workflow.starter import write_starter

    file, found = write_starter(request)
    say(f"Wrote {file}. Fill in what you know, then run: exp2nwb plan {data}")
    section("Still to settle", found.problems.errors)
