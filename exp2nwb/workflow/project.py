"""The project folder and the output: who may write there, and tidying up."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from exp2nwb.assembly.loan import recover
from exp2nwb.dict2nwb.salvage import leftovers
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.storage.atomic import write_errors
from exp2nwb.storage.locks import lock_file, locked


@contextmanager
def holding(project: Path, output: Path | None = None, shared: bool = False) -> Iterator[None]:
    """Be the only run on this project and output, or `shared` with others that write single parts.

    An empty project is removed afterwards.
    """
    with ExitStack() as stack:
        if output:
            stack.enter_context(write_errors(output))
            output.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(lock_file(output), output))
        stack.enter_context(write_errors(project))
        project.mkdir(parents=True, exist_ok=True)
        if not shared:
            stack.callback(_remove_if_empty, project)
        stack.enter_context(locked(project / ".project.lock", project, shared=shared))
        if not shared:
            recover(project)
        yield
        if not shared:
            _sweep(project)


def _remove_if_empty(project: Path) -> None:
    with suppress(OSError):
        if project.resolve() != Path.cwd():
            project.rmdir()


def _sweep(project: Path) -> None:
    """Remove what killed runs left of parts that nobody is writing now."""
    for file in [
        *project.glob(".*.h5.partial*"),
        *project.glob(".*.h5.salvage*"),
        *project.glob(".*.h5.lock"),
    ]:
        part = project / f"{file.name[1:].rpartition('.h5.')[0]}.h5"
        with suppress(ConversionError, OSError), locked(lock_file(part), part):
            for leftover in leftovers(part):
                leftover.unlink(missing_ok=True)


def check_targets(
    project: Path, output: Path | None, inputs: Collection[Path], problems: Problems
) -> None:
    if project.exists() and not project.is_dir():
        problems.error(f"{project}: this is a file, not a project folder. Choose another with -d.")
    if output is None or not output.exists():
        return
    if output.is_dir():
        problems.error(f"{output}: this is a folder. Choose another output with -o.")
    elif any(file.exists() and file.samefile(output) for file in inputs):
        problems.error(f"{output}: this is one of the inputs. Choose another output with -o.")
    elif output.suffix.lower() != ".nwb" and not _is_nwb(output):
        problems.error(
            f"{output}: this file exists and is not NWB, so it is never replaced. Choose another "
            "output with -o."
        )


def _is_nwb(file: Path) -> bool:
    import h5py

    with suppress(OSError), h5py.File(file, "r", locking=False) as opened:
        return "nwb_version" in opened.attrs
    return False


def refusal(output: Path) -> str:
    return (
        f"{output}: this output exists already, and is not up to date with its sources. "
        "Add -r to replace it, or choose another name with -o."
    )
