"""The closing summary, and the plan."""

from typing import TYPE_CHECKING

from exp2nwb.cli.messages import say, section
from exp2nwb.model.errors import size_text

if TYPE_CHECKING:
    from exp2nwb.workflow.preview import Preview
    from exp2nwb.workflow.result import Result


def show_result(result: "Result", seconds: float, verbose: bool = False) -> None:
    if result.output is None:
        say(f"Wrote {len(result.parts)} part(s) to {result.project}:")
        for pstring in result.parts:
            say(f"  {pstring}.h5")
    elif result.up_to_date:
        say(f"{result.output} is up to date.")
    else:
        size = size_text(result.output.stat().st_size)
        stub = " This is a stub: it holds only the first seconds." if result.stub else ""
        say(f"Wrote {result.output} ({size}) in {seconds:.1f} s.{stub}")
        section("Contents", result.contents)
        section("Parts", result.parts if verbose else ())
    section("Reused, as they were unchanged", result.reused)
    show_findings(result)


def show_preview(preview: "Preview") -> None:
    say(f"Plan for {preview.output}; nothing is written.")
    if preview.session_start_time and not preview.problems:
        say(f"The session starts at {preview.session_start_time}.")
    section(
        "Sources",
        (f"{s['extractor']}: {s['path']} ({s['files']} file(s))" for s in preview.sources),
    )
    section("Parts", (f"{part['pstring']} ({size_text(part['bytes'])})" for part in preview.parts))
    section("Contents", preview.contents)
    section("Missing metadata that DANDI needs", preview.needed_for_dandi)
    show_findings(preview)
    say(
        f"\nDisk needed: about {size_text(preview.output_bytes)} for the output, and "
        f"{size_text(preview.peak_disk_bytes)} at the peak."
    )
    section("To mend before converting", (f"error: {p}" for p in preview.problems), error=True)


def show_findings(found: "Result | Preview") -> None:
    section("Notes", found.notes)
    section("Not given, so stored as unknown (set them in exp2nwb.yaml)", found.unknown)
    section(
        "Kept, though NWB has no place for them",
        (f"{k} is in {at}" for k, at in found.moved.items()),
    )
    section("Not converted, as no extractor claimed them", found.unclaimed)
    section("Warnings", (f"warning: {warning}" for warning in found.warnings), error=True)
