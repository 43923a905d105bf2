"""The commands under rig that look after finished sessions: archive and purge."""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer
from typer import Argument, Option

from exp2nwb.cli import flags
from exp2nwb.cli.messages import say, say_json
from exp2nwb.cli.progress import showing_progress
from exp2nwb.model.errors import size_text

if TYPE_CHECKING:
    from exp2nwb.rig.archive.archiving import Archived
    from exp2nwb.rig.archive.places import Outcome
    from exp2nwb.rig.archive.purging import Purged
    from exp2nwb.rig.archive.sessions import Found

T = TypeVar("T", bound="Outcome")

Paths = Annotated[
    list[Path] | None,
    Argument(metavar="[PATH]...", help="Sessions, or folders of them. Default: the rig's project."),
]
Destinations = Annotated[
    list[Path] | None,
    Option("--to", metavar="DIR", help="A destination, instead of the rig's; repeatable."),
]
Rig = Annotated[
    Path | None,
    Option("--rig", metavar="FILE", help="A rig.yaml, for its root, project and destinations."),
]


def archive(
    paths: Paths = None,
    destinations: Destinations = None,
    rig: Rig = None,
    plain: Annotated[
        bool, Option("--no-recompress", help="Copy TIFF files byte for byte.")
    ] = False,
    verbose: flags.Verbose = False,
    debug: flags.Debug = False,
    as_json: flags.Json = False,
) -> None:
    """Copy sessions to each destination, and verify them there."""
    from exp2nwb.rig.archive import archiving

    def headline(done: "Archived") -> str:
        written = f"wrote {size_text(done.written_bytes)}" if done.written_files else "up to date"
        return (
            f"Not fully archived: {done.session}"
            if done.problems
            else f"Archived {_about(done)}; {written}"
        )

    sessions, destinations = _choose(paths, destinations, rig)
    if not destinations:
        raise typer.BadParameter("give --to DIR, or --rig FILE with `destinations` in it.")
    with showing_progress(verbose) as progress:
        done = _show(
            archiving.archive(sessions, destinations, not plain, progress), headline, as_json
        )
    raise typer.Exit(int(any(outcome.problems for outcome in done)))


def purge(
    paths: Paths = None,
    destinations: Destinations = None,
    rig: Rig = None,
    yes: Annotated[bool, Option("--yes", help="Delete. Without it, only list.")] = False,
    debug: flags.Debug = False,
    as_json: flags.Json = False,
) -> None:
    """List the sessions whose copies verify; with --yes, delete them."""
    from exp2nwb.rig.archive import purging

    def headline(done: "Purged") -> str:
        if done.problems:
            return f"{'Kept' if yes else 'Would keep'} {done.session}"
        beside = f", with {done.nwb.name}" if done.nwb else ""
        return f"{'Deleted' if yes else 'Would delete'} {_about(done)}{beside}"

    sessions, destinations = _choose(paths, destinations, rig)
    with showing_progress() as progress:
        done = _show(purging.purge(sessions, destinations, yes, progress), headline, as_json)
    freed = sum(outcome.bytes for outcome in done if not outcome.problems)
    if done and not as_json:
        hint = f" Add --yes to free {size_text(freed)}." if freed else ""
        say(f"Freed {size_text(freed)}." if yes else f"Nothing was deleted.{hint}")
    raise typer.Exit(int(yes and any(outcome.problems for outcome in done)))


def _choose(
    paths: list[Path] | None, destinations: list[Path] | None, rig: Path | None
) -> tuple[list["Found"], list[Path]]:
    from exp2nwb.exp2dict.folder import absolute
    from exp2nwb.rig.archive.sessions import find_sessions
    from exp2nwb.rig.config import load_rig

    config = load_rig(rig) if rig else None
    root = config.root if config else None
    given = destinations or (config.destinations if config else [])
    chosen = list(dict.fromkeys(map(absolute, given)))
    if paths:
        return find_sessions(paths, root, chosen, or_itself=True), chosen
    if config and root:
        return find_sessions([root / (config.project or "")], root, chosen, or_itself=False), chosen
    raise typer.BadParameter("name a session, or give --rig FILE with `root` in it.")


def _about(done: "Outcome") -> str:
    return f"{done.session} ({done.files:,} file{'s' * (done.files != 1)}, {size_text(done.bytes)})"


def _show(outcomes: Iterable[T], headline: Callable[[T], str], as_json: bool) -> list[T]:
    done = []
    for outcome in outcomes:
        done.append(outcome)
        if not as_json:
            say(headline(outcome))
            for line in (*(f"verified {copy}" for copy in outcome.copies), *outcome.notes):
                say(f"  {line}")
            for problem in outcome.problems:
                say(f"  {problem}")
    if as_json:
        say_json([asdict(outcome) for outcome in done])
    elif not done:
        say("There are no sessions.")
    return done


COMMANDS: dict[str, Callable[..., None]] = {"archive": archive, "purge": purge}
