"""What a conversion would do, found without writing anything."""

from dataclasses import dataclass
from typing import Any

from exp2nwb.exp2dict.profiles import profile_faults
from exp2nwb.model.progress import Progress
from exp2nwb.storage.record import read_record
from exp2nwb.workflow.contents import describe_contents
from exp2nwb.workflow.converting import check_plan, offer_earlier_output
from exp2nwb.workflow.planning import make_plan
from exp2nwb.workflow.request import Request


@dataclass
class Preview:
    output: str
    session_start_time: str | None
    sources: list[dict[str, Any]]
    parts: list[dict[str, Any]]
    contents: list[str]
    unknown: list[str]
    needed_for_dandi: list[str]
    moved: dict[str, str]
    unclaimed: list[str]
    output_bytes: int
    peak_disk_bytes: int
    notes: list[str]
    warnings: list[str]
    problems: list[str]


def preview(request: Request) -> Preview:
    plan = make_plan(request, Progress())
    offer_earlier_output(plan, read_record(request.output))
    sizes, space = check_plan(plan)
    return Preview(
        output=str(request.output),
        session_start_time=plan.start.isoformat() if plan.start else None,
        sources=[
            {"extractor": s.extractor.name, "path": s.label, "files": len(s.files)}
            for s in plan.sources
        ],
        parts=[{"pstring": pstring, "bytes": sizes[pstring]} for pstring in sorted(sizes)],
        contents=describe_contents(plan.completed),
        unknown=plan.unknown,
        needed_for_dandi=profile_faults("dandi", plan.tree),
        moved=plan.strays,
        unclaimed=plan.unclaimed,
        output_bytes=space.output,
        peak_disk_bytes=space.peak,
        notes=plan.notes,
        warnings=plan.problems.warnings,
        problems=plan.problems.errors,
    )
