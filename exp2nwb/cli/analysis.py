"""The analyze command."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from exp2nwb.cli import flags
from exp2nwb.cli.messages import say, say_json
from exp2nwb.cli.progress import showing_progress
from exp2nwb.cli.summary import show_result

Name = Annotated[
    str | None,
    Argument(metavar="NAME", help="calcium, peri-event, intrinsic, performance, or your FILE.py."),
]


def analyze(
    name: Name = None,
    file: Annotated[Path | None, Argument(metavar="FILE", help="An NWB file.")] = None,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="FILE", help="The result. [default: FILE_NAME.nwb]"),
    ] = None,
    options: Annotated[
        list[str] | None,
        Option("-O", "--options", "--option", metavar="KEY=VALUE", help="An analysis' option."),
    ] = None,
    rois: Annotated[
        str | None,
        Option(metavar="FILE|NAME|auto", help="ImageJ's ROIs, or a segmentation in the file."),
    ] = None,
    plugins: Annotated[
        list[Path] | None, Option("--plugins", metavar="DIR", help="A folder of your own analyses.")
    ] = None,
    show_list: Annotated[
        bool, Option("--list", help="List the analyses, or NAME alone, with their options.")
    ] = False,
    as_json: flags.Json = False,
    compress: flags.Codec = flags.Compress.fast,
    jobs: flags.Jobs = None,
    replace: flags.Replace = False,
    check: flags.Check = True,
    strict: flags.Strict = False,
    debug: Annotated[bool, Option("-D", "--debug", help="Show tracebacks.")] = False,
    verbose: flags.Verbose = False,
) -> None:
    """Write a file's content and the results of an analysis of it."""
    if show_list:
        _list(name, plugins or [], as_json)
        return
    if name is None or file is None or as_json:
        raise BadParameter("give NAME and FILE, or --list. Only --list takes --json.")
    from exp2nwb.analysis.api import analyze_file

    began = time.monotonic()
    with showing_progress(verbose) as progress:
        result = analyze_file(
            progress,
            name=name,
            file=file,
            output_file=output,
            options=options or (),
            rois=rois,
            plugins=plugins or (),
            compress=compress.value,
            jobs=jobs,
            replace=replace,
            strict=strict,
            check=check,
        )
    show_result(result, time.monotonic() - began, verbose)


def _list(name: str | None, plugins: list[Path], as_json: bool) -> None:
    from exp2nwb.analysis.registry import catalogue

    found = catalogue(name, plugins)
    if as_json:
        say_json(found)
    for analysis in () if as_json else found:
        say(f"{analysis['name']}: {analysis['summary']}")
        for option, meaning in analysis["options"].items():
            say(f"  -O {option + '=':<20}{meaning}")


COMMANDS: dict[str, Callable[..., None]] = {"analyze": analyze}
