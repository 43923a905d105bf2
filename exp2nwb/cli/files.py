"""The commands that work on NWB files: show, find, split, merge, edit, diff and verify."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from exp2nwb.cli import flags
from exp2nwb.cli.converting import make_request, run_and_report
from exp2nwb.cli.messages import say, say_json, section
from exp2nwb.cli.progress import showing_progress
from exp2nwb.cli.summary import show_findings, show_result
from exp2nwb.model.errors import Problems
from exp2nwb.workflow import file_api

File = Annotated[Path, Argument(metavar="FILE", help="An NWB file.")]
Files = Annotated[list[Path], Argument(metavar="FILE...", help="NWB files.")]


def show(
    file: File,
    path: Annotated[str, Argument(metavar="[PATH]", help="Show only this, with attributes.")] = "",
    provenance: Annotated[bool, Option("--provenance", help="Show how the file was made.")] = False,
    verbose: flags.Verbose = False,
    debug: flags.Debug = False,
    as_json: flags.Json = False,
) -> None:
    """Print a file's tree, with types, shapes, units and sizes."""
    if provenance:
        from exp2nwb.reading.file import read

        with read(file) as nwb:
            say_json(nwb.provenance)
    elif as_json:
        say_json([line.as_json() for line in file_api.outline_lines(file, path, verbose)])
    else:
        say("\n".join(line.text for line in file_api.outline_lines(file, path, verbose)))


def find(
    files: Files,
    kind: Annotated[
        str | None, Option("--type", metavar="TYPE", help="A type; its subtypes count.")
    ] = None,
    where: Annotated[
        str | None, Option(metavar="EXPR", help="As in: rate > 1000 AND name = imec*")
    ] = None,
    debug: flags.Debug = False,
    as_json: flags.Json = False,
) -> None:
    """Find objects by type and condition."""
    problems, found = Problems(), []
    for file in files:
        with problems.collect():
            found += file_api.find(file, kind, where)
    if as_json:
        say_json(found)
    for item in () if as_json else found:
        say(f"{item['file']}: {item['path']} ({item['type']})")
    if not found and not as_json and not problems.errors:
        say("Nothing fits.", error=True)
    problems.raise_errors()


def split(
    file: File,
    project: flags.Project = None,
    replace: flags.Replace = False,
    debug: flags.Debug = False,
) -> None:
    """Write a file's content as parts."""
    began = time.monotonic()
    with showing_progress() as progress:
        result = file_api.split_file(file, project, replace, progress)
    show_result(result, time.monotonic() - began)


def merge(
    files: Files,
    output: Annotated[Path, Option("-o", "--output", metavar="FILE", help="The merged file.")],
    prefer: Annotated[
        Path | None, Option(metavar="FILE", help="This file wins every conflict.")
    ] = None,
    metadata: flags.Metadata = None,
    settings: flags.Settings = None,
    replace: flags.Replace = False,
    check: flags.Check = True,
    strict: flags.Strict = False,
    debug: flags.Debug = False,
    verbose: flags.Verbose = False,
) -> None:
    """Combine NWB files of one session."""
    fields = {
        "metadata": metadata or (),
        "settings": settings or (),
        "replace": replace,
        "check": check,
        "strict": strict,
    }
    run_and_report(file_api.merge_request(files, output, prefer, **fields), verbose)


def edit(
    file: File,
    settings: flags.Settings = None,
    remove: Annotated[
        list[str] | None, Option(metavar="KEY", help="A field or object to remove.")
    ] = None,
    metadata: flags.Metadata = None,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="Keep FILE, and write here.")
    ] = None,
    in_place: Annotated[
        bool, Option("--in-place", help="Change small values without copying.")
    ] = False,
    replace: flags.Replace = False,
    check: flags.Check = True,
    debug: flags.Debug = False,
) -> None:
    """Change or remove fields of a file."""
    with showing_progress() as progress:
        result = file_api.edit_file(
            progress,
            file=file,
            settings=settings or (),
            removals=remove or (),
            metadata=metadata or (),
            output=output,
            in_place=in_place,
            replace=replace,
            check=check,
        )
    say(f"{'Edited' if result.contents else 'Restored'} {result.output}.")
    section("Changes", result.contents)
    show_findings(result)


def diff(
    first: File, second: File, debug: flags.Debug = False, as_json: flags.Json = False
) -> None:
    """Compare the content of two files. Exit 1 if they differ."""
    found = file_api.diff(first, second)
    if as_json:
        say_json(list(map(asdict, found)))
    else:
        say("\n".join(map(str, found)) or f"{first} and {second} have the same content.")
    raise typer.Exit(1 if found else 0)


def verify(
    file: File,
    data: Annotated[
        Path | None, Argument(metavar="[DATA]", help="Compare with these sources.")
    ] = None,
    meta: flags.Meta = None,
    extractor: flags.Extractor = None,
    kind: flags.Type = None,
    options: flags.Options = None,
    metadata: flags.Metadata = None,
    settings: flags.Settings = None,
    plugins: flags.Plugins = None,
    jobs: flags.Jobs = None,
    debug: flags.Debug = False,
) -> None:
    """Check a file's checksums or, given DATA, every value against its source."""
    request = make_request(locals()) if data else None
    from exp2nwb.workflow.verifying import run_verify

    with showing_progress() as progress:
        found = run_verify(file, request, progress)
    counts = {
        "equal their sources": found.datasets_compared,
        "match their checksums": found.checksums,
        "read without error": found.datasets_read,
    }
    say(f"{file} is sound: {'; '.join(f'{n} datasets {what}' for what, n in counts.items() if n)}.")
    section("Notes", found.notes)
