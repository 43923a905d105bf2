"""The command line: flags, progress and messages. Commands import what they need when they run."""

import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress

import typer

from exp2nwb.cli import (
    analysis,
    converting,
    files,
    helping,
    lab,
    publishing,
    report,
    rig,
    rig_storage,
    viewer,
)
from exp2nwb.cli.messages import report_failure

app = typer.Typer(
    help="Convert a session to NWB: exp2nwb DATA [META] [OPTIONS]. The word convert is optional, "
    "and `exp2nwb convert -h` explains its options: -s PSTRING, -d DIR, -o FILE, -r, -D, -v, -e, "
    "-t KIND, -x EXTRACTOR, -O KEY=VALUE, -m FILE, --set KEY=VALUE, -j N, --compress, --stub, "
    "--profile, --plugins and --no-check. To see it work, run `exp2nwb demo`.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
COMMANDS: dict[str, Callable[..., None]] = {
    "convert": converting.convert,
    "assemble": converting.assemble,
    "plan": converting.plan,
    "init": converting.init,
    "validate": helping.validate,
    "extractors": helping.extractors,
    "new-extractor": helping.new_extractor,
    "demo": helping.demo,
    **{
        name: getattr(files, name)
        for name in ("show", "find", "split", "merge", "edit", "diff", "verify")
    },
    **lab.COMMANDS,
    **publishing.COMMANDS,
    **analysis.COMMANDS,
    **viewer.COMMANDS,
    **report.COMMANDS,
}
for _name, _command in COMMANDS.items():
    app.command(_name)(_command)
app.callback()(helping.version)

rig_app = typer.Typer(
    help="Run a live session, and look after the rig.", rich_markup_mode=None, no_args_is_help=True
)
for _name, _command in {**rig.COMMANDS, **rig_storage.COMMANDS}.items():
    rig_app.command(_name)(_command)
app.add_typer(rig_app, name="rig")


def main(arguments: Sequence[str] | None = None) -> None:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if arguments and arguments[0] not in (*COMMANDS, "rig", "-h", "--help", "--version"):
        arguments.insert(0, "convert")
    # Our own threads fill the cores, and idle BLAS threads would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # imports make many objects and free none
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):  # a Windows console may lack a character of a file name
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    with suppress(ValueError):  # a scheduler's polite kill tidies up as Ctrl-C does
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if not arguments:
            with suppress(SystemExit):
                app(["--help"], prog_name="exp2nwb")
            sys.exit(2)
        app(arguments, prog_name="exp2nwb")
    except Exception as error:
        report_failure(error, debug="-D" in arguments or "--debug" in arguments)
        sys.exit(1)
