"""The view command."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from exp2nwb.cli import flags
from exp2nwb.cli.messages import say


def view(
    path: Annotated[
        Path,
        Argument(
            metavar="FILE|PROJECT|ROOT",
            help="An NWB file, a folder of parts, or a folder that holds several of either.",
        ),
    ],
    edit: Annotated[bool, Option("--edit", help="Allow saving ROIs, marks and metadata.")] = False,
    profile: flags.Profile = None,
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0 takes any free port.")] = 0,
    browser: Annotated[bool, Option(help="Open the page in your browser.")] = True,
    debug: flags.Debug = False,
) -> None:
    """Review a session in a page served on this computer."""
    from exp2nwb.viewer.library import Library
    from exp2nwb.viewer.server import Server

    server = Server(Library(path, edit, profile), port, debug)
    say(
        f"{'Editing' if edit else 'Showing'} {path} at\n\n  {server.address}\n\nPress Ctrl-C to "
        "stop."
    )
    sys.stdout.flush()
    server.run(browser)


COMMANDS: dict[str, Callable[..., None]] = {"view": view}
