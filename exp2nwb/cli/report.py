"""The report command."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from exp2nwb.cli import flags
from exp2nwb.cli.messages import say
from exp2nwb.model.errors import size_text


def report(
    source: Annotated[Path, Argument(metavar="FILE", help="An NWB file, or a folder of parts.")],
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="PAGE", help="[default: NAME.html]")
    ] = None,
    replace: flags.Replace = False,
    debug: flags.Debug = False,
) -> None:
    """Write one self-contained web page that shows a session."""
    from exp2nwb.viewer.report.page import write_report

    page = write_report(source, output, replace)
    say(f"Wrote {page} ({size_text(page.stat().st_size)}).")


COMMANDS: dict[str, Callable[..., None]] = {"report": report}
