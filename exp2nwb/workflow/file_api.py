"""The public functions that work on NWB files from any writer."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from exp2nwb.assembly.validator import Validator
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.progress import Progress
from exp2nwb.workflow.launch import run
from exp2nwb.workflow.request import PathLike, Request, Settings, paths
from exp2nwb.workflow.result import Result, warn_of

if TYPE_CHECKING:
    from exp2nwb.reading.differences import Difference
    from exp2nwb.workflow.verifying import Verification


def split_file(file: Path, project: Path | None, replace: bool, progress: Progress) -> Result:
    with Validator() as validator:
        validator.warm_up()
        from exp2nwb.workflow.splitting import run_split

        return run_split(file, project or Path(file.stem), replace, progress, validator)


def split(file: PathLike, project: PathLike | None = None, *, replace: bool = False) -> Result:
    """Write a file's content as parts, which `assemble` turns back into the same content."""
    return warn_of(split_file(Path(file), Path(project) if project else None, replace, Progress()))


def merge_request(
    files: Sequence[Path], output: Path, prefer: Path | None, **fields: Any
) -> Request:
    if not files or (prefer and prefer.resolve() not in [file.resolve() for file in files]):
        raise ConversionError(f"--prefer {prefer}: give one of the files that are merged.")
    project = output.with_name(f".{output.name}.parts")
    return Request(
        files[0], output_file=output, project_dir=project, merged=files, prefer=prefer, **fields
    )


def merge(
    files: Sequence[PathLike],
    output: PathLike,
    *,
    prefer: PathLike | None = None,
    metadata: PathLike | Sequence[PathLike] = (),
    set: Settings = (),
    replace: bool = False,
    strict: bool = False,
    check: bool = True,
) -> Result:
    """Combine NWB files of one session, on the clock of the one that starts first."""
    fields = {
        "metadata": paths(metadata),
        "settings": set,
        "replace": replace,
        "strict": strict,
        "check": check,
    }
    return warn_of(
        run(
            merge_request(paths(files), Path(output), Path(prefer) if prefer else None, **fields),
            Progress(),
        )
    )


def edit_file(progress: Progress, **fields: Any) -> Result:
    with Validator() as validator:
        if fields["check"]:
            validator.warm_up()
        from exp2nwb.workflow.editing import Edit, run_edit

        return run_edit(Edit(**fields), progress, validator)


def edit(
    file: PathLike,
    set: Settings = (),
    *,
    remove: str | Sequence[str] = (),
    metadata: PathLike | Sequence[PathLike] = (),
    output: PathLike | None = None,
    in_place: bool = False,
    replace: bool = False,
    check: bool = True,
) -> Result:
    """Set and remove keys of a file, checked against its own schema."""
    result = edit_file(
        Progress(),
        file=Path(file),
        settings=set,
        removals=[remove] if isinstance(remove, str) else remove,
        metadata=paths(metadata),
        output=Path(output) if output else None,
        in_place=in_place,
        replace=replace,
        check=check,
    )
    return warn_of(result)


def diff(first: PathLike, second: PathLike) -> list["Difference"]:
    """Where two files' content differs, each with `path` and `detail`; empty if nowhere."""
    from exp2nwb.reading.differences import differences

    return differences(Path(first), Path(second))


def verify(
    file: PathLike,
    data: PathLike | None = None,
    meta: PathLike | None = None,
    *,
    extractor: PathLike | None = None,
    options: Settings = (),
    metadata: PathLike | Sequence[PathLike] = (),
    set: Settings = (),
    plugins: PathLike | Sequence[PathLike] = (),
    jobs: int | None = None,
) -> "Verification":
    """Check a file's checksums and, given `data`, every value. Raises ConversionError."""
    from exp2nwb.workflow.verifying import run_verify

    request = data and Request(
        Path(data),
        Path(meta) if meta else None,
        extractor=os.fspath(extractor) if extractor else None,
        options=options,
        metadata=paths(metadata),
        settings=set,
        plugins=paths(plugins),
        jobs=jobs,
    )
    return run_verify(Path(file), request or None, Progress())


def show(file: PathLike, path: str = "") -> str:
    """A file's tree, or that beneath `path`, with types, shapes, units and sizes."""
    return "\n".join(line.text for line in outline_lines(Path(file), path, verbose=False))


def outline_lines(file: Path, path: str, verbose: bool) -> list[Any]:
    from exp2nwb.model.keys import did_you_mean, split_key
    from exp2nwb.reading.file import read
    from exp2nwb.reading.outline import Line, lines_of

    with read(file) as nwb:
        key = split_key(path) if path.strip("/") else ()
        item, home = nwb._source.locate(key)
        if item is not None:
            return list(lines_of(item, home, verbose or bool(key)))
        if path in nwb:
            return [Line(key, 0, value=nwb[path])]
        parent = nwb._source.locate(key[:-1])[0]
        hint = did_you_mean(key[-1], getattr(parent, "keys", tuple)())
        raise ConversionError(f"{file}: it has no {path}.{hint} Leave the path out to see all.")


def find(
    files: PathLike | Sequence[PathLike], type: str | None = None, where: str | None = None
) -> list[dict[str, Any]]:
    """The `file`, `path` and `type` of each object of a type, or a subtype, that fits `where`."""
    from exp2nwb.reading.file import read

    found = []
    for file in paths(files):
        with read(file) as nwb:
            found += [
                {"file": str(file), "path": o.path or "/", "type": o.type}
                for o in nwb.find(type, where)
            ]
    return found
