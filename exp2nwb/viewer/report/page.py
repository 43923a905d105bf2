"""Putting the report together."""

import shlex
from importlib.resources import files
from pathlib import Path

from exp2nwb.model.errors import ConversionError, size_text
from exp2nwb.model.extras import require
from exp2nwb.model.version import VERSION
from exp2nwb.storage.atomic import replacing
from exp2nwb.viewer.content import Content, streams
from exp2nwb.viewer.report.blocks import Block, Section, clipped
from exp2nwb.viewer.report.facts import session_section, text_at, unknown_section
from exp2nwb.viewer.report.fixes import fix_for
from exp2nwb.viewer.report.inspector import Inspection, inspecting

_MARK = b'<meta name="generator" content="exp2nwb '


def write_report(source: Path, output: Path | None, replace: bool) -> Path:
    """An earlier report is replaced unasked, as it can always be made again."""
    if not source.exists():
        raise ConversionError(f"{source}: there is no such file or folder. Check the path.")
    output = output or Path(f"{source.resolve().stem}.html")
    _check_target(output, replace)
    with Content(source) as content, inspecting(source) as inspection:
        page = _render(content, inspection)
    with replacing(output) as partial:
        partial.write_bytes(page.encode(errors="replace"))
    return output


def _check_target(output: Path, replace: bool) -> None:
    if output.suffix.lower() not in (".html", ".htm") or output.is_dir():
        raise ConversionError(f"{output}: a report is a web page. Give -o a name ending in .html.")
    if not output.parent.is_dir():
        raise ConversionError(f"{output.parent}: there is no such folder. Make it, or change -o.")
    if output.exists() and not replace:
        with output.open("rb") as file:
            if _MARK not in file.read(1000):
                raise ConversionError(
                    f"{output}: it exists, and is no report. Add -r to replace it."
                )


def _render(content: Content, inspection: Inspection) -> str:
    jinja2 = require("jinja2", "view", "report")
    require("matplotlib", "view", "report")
    from exp2nwb.viewer.report import figures, images, signals, timeline, trials

    name = clipped(content.path.resolve().name, 200)
    typed = None if content.is_parts else shlex.quote("./" * name.startswith("-") + name)
    with figures.report_style():
        sections = [
            session_section(content),
            timeline.timeline_section(streams(content)),
            signals.probes_section(content),
            signals.traces_section(content),
            signals.spikes_section(content),
            images.images_section(content),
            trials.trials_section(content),
            trials.clocks_section(content),
            unknown_section(content, typed),
        ]
    checks, verdict = _checks_section(inspection, typed)
    own = files(__package__)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string((own / "page.html").read_text("utf-8")).render(
        name=name,
        about=clipped(text_at(content, "session_description"), 200),
        size="parts" if content.is_parts else size_text(content.path.stat().st_size),
        verdict=verdict,
        sections=[section for section in (*sections, checks) if section.blocks or section.notes],
        style=(own / "page.css").read_text("utf-8"),
        version=VERSION,
    )


def _checks_section(inspection: Inspection, file: str | None) -> tuple[Section, tuple[str, str]]:
    """Also the verdict for the top of the page: its tone and its words."""
    section = Section("Checks", 100_000)
    groups = inspection.findings()
    if isinstance(groups, str):
        section.notes.append(clipped(f"NWB Inspector was not run to its end: {groups}"))
        return section, ("unsure", "Not checked")
    if file is None:
        section.notes.append("These are the checks of the file that the parts would make.")
    rows = []
    for first, *others in groups:
        places = clipped(
            list(dict.fromkeys(f.location for f in (first, *others) if f.location)), 300
        )
        fix = clipped(fix_for(first, file), 500) + " (and so for the others)" * bool(others)
        message = clipped(first.message, 500) + f" ({len(others) + 1} in all)" * bool(others)
        rows.append([first.level, places, message, fix])
    if rows:
        header = ("Level", "Place", "Finding of pynwb or NWB Inspector", "Fix")
        caption = "The values in the commands are placeholders or examples: put in your own."
        section.add(Block(caption=caption, header=header, rows=rows, style="findings"))
    else:
        section.notes.append("pynwb's validator and NWB Inspector found nothing.")
    findings = [finding for group in groups for finding in group]
    if any(finding.level == "invalid" for finding in findings):
        return section, ("bad", "Not valid NWB")
    if any(finding.fails for finding in findings):
        return section, ("bad", "Valid NWB, but it fails NWB Inspector")
    tone = "unsure" if any(finding.level == "critical" for finding in findings) else "good"
    return section, (tone, "Valid NWB" + f", {len(findings)} finding(s)" * bool(findings))
