"""An NWB file to parts that assemble to the very same content."""

from pathlib import Path

from exp2nwb.assembly.validator import Validator
from exp2nwb.dict2nwb.pipeline import Pipeline
from exp2nwb.dict2nwb.writer import Part
from exp2nwb.model.errors import ConversionError, Problems, listing
from exp2nwb.model.keys import check_pstring, default_pstring
from exp2nwb.model.progress import Progress
from exp2nwb.model.tree import Group
from exp2nwb.storage.nwb_files import SPECIFICATIONS, open_nwb
from exp2nwb.storage.parts import Manifest, find_parts
from exp2nwb.storage.trees import TreeReader
from exp2nwb.workflow.project import check_targets, holding
from exp2nwb.workflow.result import Result
from exp2nwb.workflow.space import Space


def run_split(
    file: Path, project: Path, replace: bool, progress: Progress, validator: Validator
) -> Result:
    problems = Problems()
    with open_nwb(file) as source:
        root = TreeReader(file, source, None).read()
        _assign_parts(root)
        check_targets(project, None, [], problems)
        Space.of([file.stat().st_size], 0, project, None, True).check(problems)
        problems.raise_errors()
        with holding(project):
            earlier = find_parts(project)
            if earlier and not replace:
                raise ConversionError(
                    f"{project}: it holds parts already ({listing(p.name for p in earlier)}). "
                    "Add -r to replace them, or choose another folder with -d."
                )
            for part_file in earlier:
                part_file.unlink()
            pipeline, pstrings = (
                Pipeline(progress=progress),
                sorted(root.parts() - {"top_datasets"}),
            )
            parts = [Part(root.select(p), Manifest(p, verbatim=True), pipeline) for p in pstrings]
            progress.begin("Splitting", sum(part.source_bytes for part in parts))
            for part in parts:
                part.write(project)
            # This one comes last, so that an unfinished split cannot be assembled.
            progress.begin("Checking")
            faults = validator.faults(file)
            manifest = Manifest("top_datasets", verbatim=True, known_faults=faults)
            Part(root.select("top_datasets"), manifest, pipeline).write(project)
    warnings = [f"{file} has this fault, which its parts keep: {fault}" for fault in faults]
    return Result(None, project, parts=sorted(root.parts()), warnings=warnings)


def _assign_parts(root: Group) -> None:
    spellings: dict[str, str] = {}
    for key, node in root.walk():
        is_filled = isinstance(node, Group) and bool(node.children or node.attrs)
        if key[:1] == (SPECIFICATIONS,):
            pstring = SPECIFICATIONS
        elif not key or (len(key) == 1 and not node.attrs.keys() & {"colnames"}):
            pstring = "top_datasets"
        else:
            is_module = key[0] == "processing" and len(key) == 2
            pstring = default_pstring(
                (*key, "top_datasets")
                if is_module or (is_filled and key[0] in ("general", "processing"))
                else key
            )
        try:
            check_pstring(pstring)
        except ConversionError:
            pstring = "top_datasets"
        node.part = spellings.setdefault(pstring.casefold(), pstring)
        if isinstance(node, Group):
            node.attr_parts = dict.fromkeys(node.attrs, node.part)
