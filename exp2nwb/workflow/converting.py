"""Converting a session: plan, write the parts, assemble."""

from contextlib import suppress
from pathlib import Path

from exp2nwb.assembly.assembler import Assembly
from exp2nwb.assembly.validator import Validator
from exp2nwb.model.errors import ConversionError, Problems, listing
from exp2nwb.model.progress import Progress
from exp2nwb.storage.locks import lock_file
from exp2nwb.storage.parts import find_parts, part_file
from exp2nwb.storage.record import Record, is_untouched, read_record
from exp2nwb.workflow.assembling import is_project, run_assembly
from exp2nwb.workflow.contents import describe_contents
from exp2nwb.workflow.planning import Plan, make_plan
from exp2nwb.workflow.project import check_targets, holding, refusal
from exp2nwb.workflow.request import Request
from exp2nwb.workflow.result import Result
from exp2nwb.workflow.space import Space


def run_conversion(request: Request, progress: Progress, validator: Validator) -> Result:
    if is_project(request.data) and not request.extractor:
        _refuse_source_flags(request)
        return run_assembly(request, progress, validator)
    progress.begin("Reading the sources")
    return carry_out(make_plan(request, progress), progress, validator)


def carry_out(plan: Plan, progress: Progress, validator: Validator) -> Result:
    request, result = plan.request, _result_of(plan)
    record = None if request.pstrings else read_record(request.output)
    exists = not request.pstrings and request.output.is_file()
    # With -r the user may want damage mended, or the parts, so less counts as up to date.
    may_stay = exists and (
        not request.replace
        or ((request.output_is_ours or is_untouched(request.output)) and not request.keep_parts)
    )
    result.up_to_date = may_stay and _is_up_to_date(plan, record)
    if not result.up_to_date:
        if exists and not request.replace:
            plan.problems.error(refusal(request.output))
        elif request.check and not request.pstrings:
            validator.warm_up()
        offer_earlier_output(plan, record)
        check_plan(plan)
    plan.problems.raise_errors(request.strict)
    if request.pstrings:
        with holding(request.project, shared=True):
            _write_parts(plan, result, progress)
    elif not result.up_to_date:
        with holding(request.project, request.output):
            _write_parts(plan, result, progress)
            _assemble(plan, result, validator if request.check else None, progress)
    elif lock_file(request.output).exists() or request.project.is_dir():
        with suppress(ConversionError), holding(request.project, request.output):
            pass  # which clears away what a killed run left
    return result


def offer_earlier_output(plan: Plan, record: Record | None) -> None:
    """Its large arrays, and the checksums of its sources, need not be worked out again."""
    if record and plan.origins:
        plan.donors.add(plan.request.output, record.arrays, record.values, is_part=False)
        plan.origins.checksums.known |= record.sources
        if record.edited and plan.request.replace and not plan.request.output_is_ours:
            plan.problems.warn(
                f"{plan.request.output} was edited, and replacing it discards those edits."
            )


def _refuse_source_flags(request: Request) -> None:
    flags = {
        "--set": request.settings,
        "-m": request.metadata,
        "-O": request.options,
        "-s": request.pstrings,
        "--stub": request.stub,
        "META": request.meta,
    }
    if given := [flag for flag, value in flags.items() if value]:
        raise ConversionError(
            f"{request.data}: this is a folder of parts, which are assembled as they are, so "
            f"{listing(given)} would have no effect. Give that with the data, and -d "
            f"{request.data}."
        )


def check_plan(plan: Plan) -> tuple[dict[str, int], Space]:
    """Check the targets and the disk. Return each part's estimated size, and the space needed."""
    request, problems = plan.request, plan.problems
    output = None if request.pstrings else request.output
    inputs = [
        request.data,
        *request.merged,
        *plan.metadata.files,
        *(f for s in plan.sources for f in s.files),
    ]
    check_targets(request.project, output, [*inputs, *filter(None, [request.meta])], problems)
    if request.project.resolve() == request.data.resolve():
        problems.error(f"{request.project}: parts never go among the raw data. Choose another -d.")
    sizes = {part.pstring: part.stored_bytes(problems) for part in plan.parts}
    files = [part_file(request.project, pstring) for pstring in sizes]
    written = sum(file.stat().st_size for file in files if file.is_file())
    space = Space.of(list(sizes.values()), written, request.project, output, request.keep_parts)
    space.check(problems)
    return sizes, space


def _is_up_to_date(plan: Plan, record: Record | None) -> bool:
    if plan.request.replace and any(part.reads_only_once for part in plan.parts):
        return False  # looking would use up a stream that must then be written
    if plan.problems.errors or record is None or (plan.request.check and not record.checked):
        return False
    if record.parts.keys() != {part.pstring for part in plan.parts}:
        return False
    return all(record.parts[part.pstring] == part.fingerprint() for part in reversed(plan.parts))


def _result_of(plan: Plan) -> Result:
    request = plan.request
    return Result(
        output=None if request.pstrings else request.output,
        project=request.project,
        stub=request.stub,
        parts=sorted(part.pstring for part in plan.parts),
        unknown=[] if request.pstrings else plan.unknown,
        moved=plan.strays,
        unclaimed=plan.unclaimed,
        notes=plan.notes,
        warnings=plan.problems.warnings,
    )


def _write_parts(plan: Plan, result: Result, progress: Progress) -> None:
    progress.begin("Converting", sum(part.source_bytes for part in plan.parts))
    assert plan.origins is not None
    for manifest in find_parts(plan.request.project).values():
        plan.origins.checksums.known |= manifest.source_checksums
    with plan.origins.checksums.listening():
        for part in plan.parts:
            progress.detail(f"part {part.pstring}")
            result.reused += part.reused if part.write(plan.request.project) else [part.pstring]


def _assemble(plan: Plan, result: Result, validator: Validator | None, progress: Progress) -> None:
    request, problems = plan.request, Problems()
    found = find_parts(request.project)
    wanted: set[Path] = {part_file(request.project, part.pstring) for part in plan.parts}
    if left := sorted(file.name for file in found.keys() - wanted):
        problems.warn(
            f"{request.project} also holds {listing(left)}, which this session does not make. "
            "They are not in the output, and stay where they are."
        )
    if lost := sorted(file.name for file in wanted - found.keys()):
        problems.error(f"{request.project}: {listing(lost)} vanished meanwhile. Run again.")
    assembly = Assembly({file: found[file] for file in found if file in wanted}, problems)
    problems.raise_errors(request.strict)
    result.warnings += [w for w in problems.warnings if w not in result.warnings]
    result.contents = describe_contents(assembly.root)
    assembly.write(request.output, validator, request.keep_parts, progress)
