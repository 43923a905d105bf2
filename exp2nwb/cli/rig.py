"""The commands under rig that drive hardware."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from exp2nwb.cli import flags
from exp2nwb.cli.messages import say, say_json, section
from exp2nwb.cli.summary import show_result
from exp2nwb.model.errors import ConversionError

if TYPE_CHECKING:
    from exp2nwb.rig.maintenance import Workshop

RigFile = Annotated[Path | None, Option("--rig", metavar="FILE", help="The rig's rig.yaml.")]
Simulate = Annotated[bool, Option("--simulate", help="Use a virtual rig with a virtual mouse.")]


class Board(StrEnum):
    a = "ataraxis-a"
    b = "ataraxis-b"
    firmata = "firmata"


def run(
    task: Annotated[
        str, Argument(metavar="TASK", help="lick, run, experiment, go-nogo, or your own FILE.py.")
    ],
    animal: Annotated[str, Option("--animal", metavar="ID", help="The animal.")],
    out: Annotated[
        Path | None,
        Option("--out", metavar="SESSION", help="The folder. [default: ROOT/PROJECT/ANIMAL/TIME]"),
    ] = None,
    rig: RigFile = None,
    simulate: Simulate = False,
    duration: Annotated[
        float | None, Option("--duration", metavar="SECONDS", help="Stop after this long.")
    ] = None,
    options: Annotated[
        list[str] | None, Option("-O", "--option", metavar="KEY=VALUE", help="A task's option.")
    ] = None,
    experiment: Annotated[
        Path | None, Option("--experiment", metavar="FILE", help="An experiment's states and cues.")
    ] = None,
    project: Annotated[
        str | None, Option("--project", metavar="NAME", help="In place of the rig file's project.")
    ] = None,
    user: Annotated[str | None, Option("--user", metavar="NAME", help="The experimenter.")] = None,
    weight: Annotated[
        float | None, Option("--weight", metavar="GRAMS", help="The animal's weight today.")
    ] = None,
    given: Annotated[
        float | None, Option("--given", metavar="ML", help="Water given by hand, for the log.")
    ] = None,
    debug: flags.Debug = False,
) -> None:
    """Run a task, and write SESSION.nwb when it ends.

    \b
    Options for -O, with their defaults. Times are in seconds, except maximum_time.
      every task  maximum_volume=1.0 (mL)  maximum_time (minutes; 20 for lick and run)
      lick        minimum_delay=6  maximum_delay=18
      run         initial_speed=0.4 (cm/s)  initial_duration=0.4  increase_threshold=0.1 (mL)
                  speed_step=0.05  duration_step=0.05
      go-nogo     trials=200  go_fraction=0.5  stimulus=0.5  delay=0  response_window=1.5
                  minimum_interval=1  maximum_interval=2  timeout=3  puff=0  window=50
                  imaging=false
    """
    _one_rig(rig, simulate)
    from exp2nwb.model.progress import Progress
    from exp2nwb.rig.running import Order, nwb_file, run_session
    from exp2nwb.workflow.launch import run as convert
    from exp2nwb.workflow.request import Request

    order = Order(
        task, animal, rig, out, duration, options or (), experiment, project, user, weight, given
    )
    folder, outcome = run_session(order)
    with suppress(OSError):  # the file is written even if the terminal has gone
        ending = "a fault" if outcome.reason in outcome.failures else outcome.reason
        say(f"Ended by {ending}: {outcome.tally}.")
        for failure in outcome.failures:
            say(f"error: {failure}", error=True)
        section("During the session", outcome.warnings)
    began, output = time.monotonic(), nwb_file(folder)
    request = Request(data=folder, output_file=output, project_dir=output.with_suffix(".parts"))
    try:
        result = convert(request, Progress())
    except ConversionError as error:
        kept = f"the session is saved. When that is mended, run: exp2nwb {folder} -o {output}"
        raise ConversionError(*error.problems, kept) from error
    with suppress(OSError):
        show_result(result, time.monotonic() - began)
    if outcome.failures:
        raise ConversionError("the session had a fault, named above. Its data is converted.")


def devices(
    ports: Annotated[
        list[str] | None, Argument(metavar="[PORT]...", help="[default: every USB serial port]")
    ] = None,
    simulate: Simulate = False,
    as_json: flags.Json = False,
) -> None:
    """List the boards and motors on the serial ports."""
    from exp2nwb.rig.discovery import find_devices, usb_ports
    from exp2nwb.rig.simulator.process import Simulator

    if simulate:
        with Simulator() as simulator:
            listed = [device.get("port") for device in simulator.rig["devices"].values()]
            found = find_devices([port for port in listed if isinstance(port, str)])
    else:
        found = find_devices(ports or usb_ports())
    if as_json:
        return say_json(found)
    for device in found:
        say(f"{device['port']}: {device['adapter'] or 'unknown'}")
        for line in device["found"]:
            say(f"  {line}")
    if not found:
        say("There is no USB serial port. Plug a device in, name a port, or try --simulate.")


def crc(text: Annotated[str, Argument(metavar="LABEL", help="A motor's label.")]) -> None:
    """Print a label's CRC-32/XFER, for a motor's user.data.0."""
    from exp2nwb.rig.crc import crc32_xfer

    say(str(crc32_xfer(text)))


def maintain(
    action: Annotated[
        list[str] | None, Argument(metavar="[ACTION]...", help="Without one, it asks for actions.")
    ] = None,
    rig: RigFile = None,
    simulate: Simulate = False,
) -> None:
    """Work the valve, the brake and the motors.

    \b
    valve open SECONDS | valve close | valve reward [COUNT] | brake on | brake off
    motors | motors home | motors POSITION | motors MOTOR STEPS | calibrate
    """
    with _workshop(rig, simulate, motors=not action or action[0] == "motors") as shop:
        if action:
            shop.do(action, alone=True)
        else:
            shop.converse()


def calibrate(
    points: Annotated[
        list[str] | None,
        Argument(metavar="[MS=UL]...", help="Volumes measured already; no valve is opened."),
    ] = None,
    rig: RigFile = None,
    simulate: Simulate = False,
    pulses: Annotated[
        list[float] | None,
        Option("--pulse", metavar="MS", help="A length to measure. [default: 15, 30, 45, 60]"),
    ] = None,
    count: Annotated[
        int | None,
        Option("--count", min=1, max=5000, metavar="N", help="Pulses of each. [default: 500]"),
    ] = None,
) -> None:
    """Measure the valve, and fit its power law."""
    from exp2nwb.rig.config import load_rig
    from exp2nwb.rig.maintenance import PULSES_MS, fit_typed, report_fit

    if points:
        report_fit(fit_typed(points), load_rig(rig) if rig else None, say)
    else:
        with _workshop(rig, simulate, motors=False) as shop:
            shop.calibrate(pulses or PULSES_MS, count)


def simulate(
    file: Annotated[Path, Argument(metavar="FILE", help="The rig file to write.")],
    board: Annotated[Board, Option("--board", help="The virtual boards' firmware.")] = Board.a,
) -> None:
    """Keep a virtual rig running, to try --rig FILE on it."""
    from exp2nwb.rig.simulator.process import Simulator

    if file.exists():
        raise ConversionError(f"{file} exists, and is never replaced. Give a new name.")
    with Simulator(board.value) as simulator, suppress(KeyboardInterrupt):
        simulator.write_rig(file)
        say(f"The virtual rig runs until Ctrl-C. In another terminal, use --rig {file}")
        while True:
            time.sleep(1)


def _one_rig(rig: Path | None, simulate: bool) -> None:
    if bool(rig) == simulate:
        raise typer.BadParameter("give either --rig FILE or --simulate.")


@contextmanager
def _workshop(rig: Path | None, simulate: bool, motors: bool) -> Iterator["Workshop"]:
    _one_rig(rig, simulate)
    from exp2nwb.rig.maintenance import workshop
    from exp2nwb.rig.simulator.process import chosen_rig

    with chosen_rig(rig) as (config, simulator), workshop(config, say, motors) as shop:
        if simulator:
            shop.weigh = lambda: simulator.tell("state")["water_ul"] / 1000
        yield shop


COMMANDS: dict[str, Callable[..., None]] = {
    "run": run,
    "devices": devices,
    "crc": crc,
    "maintain": maintain,
    "calibrate": calibrate,
    "simulate": simulate,
}
