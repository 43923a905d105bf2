"""The public functions. Their keywords follow the long flags of the command line."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from exp2nwb.dict2nwb.pipeline import Pipeline
from exp2nwb.dict2nwb.writer import Part
from exp2nwb.exp2dict.classic import translate
from exp2nwb.model.dates import parse_zone
from exp2nwb.model.errors import Problems
from exp2nwb.model.flatten import as_is, flatten, from_a_file
from exp2nwb.model.keys import check_pstring
from exp2nwb.model.progress import Progress
from exp2nwb.schema.completion import complete
from exp2nwb.schema.extensions import schema_for
from exp2nwb.schema.placement import place
from exp2nwb.storage.parts import Manifest, part_file
from exp2nwb.workflow.launch import run
from exp2nwb.workflow.project import holding
from exp2nwb.workflow.request import PathLike, Request, Settings, paths
from exp2nwb.workflow.result import Result, warn_of


def convert(
    data: PathLike,
    meta: PathLike | None = None,
    *,
    output: PathLike | None = None,
    project: PathLike | None = None,
    pstring: str | Sequence[str] = (),
    extractor: PathLike | None = None,
    type: str | None = None,
    options: Settings = (),
    metadata: PathLike | Sequence[PathLike] = (),
    set: Settings = (),
    plugins: PathLike | Sequence[PathLike] = (),
    profile: PathLike | None = None,
    compress: str = "fast",
    jobs: int | None = None,
    stub: bool = False,
    replace: bool = False,
    debug: bool = False,
    strict: bool = False,
    check: bool = True,
) -> Result:
    """Convert a session folder or one file to NWB. Raises ConversionError for bad input.

    `set` and `options` are mappings, or lists of "KEY=VALUE". `debug` keeps the parts.
    """
    request = Request(
        data=Path(data),
        meta=_optional(meta),
        output_file=_optional(output),
        project_dir=_optional(project),
        pstrings=[pstring] if isinstance(pstring, str) else pstring,
        extractor=os.fspath(extractor) if extractor else None,
        kind=type,
        options=options,
        metadata=paths(metadata),
        settings=set,
        plugins=paths(plugins),
        profile=os.fspath(profile) if profile else None,
        compress=compress,
        jobs=jobs,
        stub=stub,
        replace=replace,
        keep_parts=debug,
        strict=strict,
        check=check,
    )
    return warn_of(run(request, Progress()))


def assemble(
    project: PathLike,
    output: PathLike | None = None,
    *,
    profile: PathLike | None = None,
    replace: bool = False,
    debug: bool = False,
    strict: bool = False,
    check: bool = True,
) -> Result:
    """Merge a folder of parts into one checked NWB file. `debug` keeps the parts."""
    request = Request(
        data=Path(project),
        output_file=_optional(output),
        profile=os.fspath(profile) if profile else None,
        replace=replace,
        keep_parts=debug,
        strict=strict,
        check=check,
    )
    return warn_of(run(request, Progress(), only_assemble=True))


def write_part(
    pstring: str,
    dictionary: Mapping[str, Any],
    project: PathLike,
    *,
    timezone: str | None = None,
    extensions: Sequence[str] = (),
    compress: str = "fast",
    jobs: int | None = None,
) -> Path:
    """Write one dictionary as `<project>/<pstring>.h5`, with its times as they are given."""
    problems = Problems()
    entries = flatten(dictionary, f"the part {check_pstring(pstring)}", pstring, problems)
    entries = (
        as_is(entries)
        if from_a_file([entries])
        else translate({pstring: entries}, False, problems)[pstring]
    )
    schema = schema_for([entries], [extensions] if isinstance(extensions, str) else extensions)
    placed = place(entries, schema, parse_zone(timezone) if timezone else None, problems)
    if not problems.errors:
        complete(placed.root.select(), schema, problems, whole=False)
    problems.raise_errors()
    part = Part(
        placed.root, Manifest(pstring, extensions=schema.extensions), Pipeline(compress, jobs)
    )
    with holding(Path(project), shared=True):
        part.write(Path(project))
    warn_of(Result(None, Path(project), moved=placed.strays, warnings=problems.warnings))
    return part_file(Path(project), pstring)


def _optional(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)
