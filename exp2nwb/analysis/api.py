"""`analyze`, for scripts."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from exp2nwb.assembly.validator import Validator
from exp2nwb.model.progress import Progress
from exp2nwb.workflow.request import PathLike, Settings, paths
from exp2nwb.workflow.result import Result, warn_of


def analyze_file(progress: Progress, **fields: Any) -> Result:
    with Validator() as validator:
        if fields["check"]:
            validator.warm_up()
        from exp2nwb.analysis.running import Job, run_analysis

        return run_analysis(Job(**fields), progress, validator)


def analyze(
    name: PathLike,
    file: PathLike,
    output: PathLike | None = None,
    *,
    options: Settings = (),
    rois: PathLike | None = None,
    plugins: PathLike | Sequence[PathLike] = (),
    compress: str = "fast",
    jobs: int | None = None,
    replace: bool = False,
    strict: bool = False,
    check: bool = True,
) -> Result:
    """Write an NWB file's content and the results of an analysis of it. Raises ConversionError.

    `output` may be `file` itself, with `replace`.
    """
    result = analyze_file(
        Progress(),
        name=os.fspath(name),
        file=Path(file),
        output_file=Path(output) if output else None,
        options=options,
        rois=os.fspath(rois) if rois else None,
        plugins=paths(plugins),
        compress=compress,
        jobs=jobs,
        replace=replace,
        strict=strict,
        check=check,
    )
    return warn_of(result)
