"""Assembling a folder of parts."""

from pathlib import Path

from exp2nwb.assembly.assembler import Assembly
from exp2nwb.assembly.loan import has_loans
from exp2nwb.assembly.validator import Validator
from exp2nwb.model.errors import ConversionError, Problems, listing
from exp2nwb.model.progress import Progress
from exp2nwb.storage.parts import find_parts, read_manifest
from exp2nwb.storage.record import read_record
from exp2nwb.workflow.contents import describe_contents
from exp2nwb.workflow.project import check_targets, holding, refusal
from exp2nwb.workflow.request import Request, default_output
from exp2nwb.workflow.result import Result
from exp2nwb.workflow.space import Space


def is_project(path: Path) -> bool:
    return path.is_dir() and (has_loans(path) or any(map(read_manifest, path.glob("*.h5"))))


def run_assembly(request: Request, progress: Progress, validator: Validator) -> Result:
    project = request.data
    if not is_project(project):
        raise ConversionError(
            f"{project}: there are no parts here. Write some with -s PSTRING -d {project}."
        )
    output = request.output_file or default_output(project)
    output = output / default_output(project) if output.is_dir() else output
    problems = Problems()
    with holding(project, output):
        parts = find_parts(project)
        # A part that no longer opens must not go missing from the file without a word.
        others = [f for f in project.glob("*.h5") if f not in parts and not f.name.startswith(".")]
        if others:
            problems.error(
                f"{project}: {listing(file.name for file in others)} cannot be read as a part. "
                "Write it again if it is damaged, or move it out of the project."
            )
        check_targets(project, output, list(parts), problems)
        assembly = Assembly(parts, problems)
        result = Result(
            output,
            project,
            stub=bool(assembly.record and assembly.record.stub),
            parts=list(assembly.fingerprints),
            contents=describe_contents(assembly.root),
            unknown=assembly.unknown,
            warnings=problems.warnings,
        )
        if output.exists() and not request.replace:
            record = read_record(output)
            result.up_to_date = record is not None and record.parts == assembly.fingerprints
            if result.up_to_date:
                return result
            problems.error(refusal(output))
        if request.profile:
            from exp2nwb.exp2dict.profiles import profile_faults

            for fault in profile_faults(request.profile, assembly.root, assembly.schema):
                problems.error(f"the profile {request.profile}: {fault}")
        sizes = [part.stat().st_size for part in parts]
        Space.of(sizes, sum(sizes), project, output, request.keep_parts).check(problems)
        problems.raise_errors(request.strict)
        if request.check:
            validator.warm_up()
        assembly.write(output, validator if request.check else None, request.keep_parts, progress)
        result.warnings += [
            f"the file that was split had this fault, and it stays: {f}"
            for f in assembly.kept_faults
        ]
    return result
