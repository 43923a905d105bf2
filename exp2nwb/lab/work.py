"""What a batch does to each session, checked once before any is started."""

import os
import shlex
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from exp2nwb.exp2dict.metadata import load_metadata, parse_settings
from exp2nwb.exp2dict.options import SYNC, CommandOptions, check_declared, nested
from exp2nwb.exp2dict.plugins import Extractor, code_folders
from exp2nwb.lab.inventory import digest
from exp2nwb.lab.job import Recipe
from exp2nwb.lab.scanning import Survey
from exp2nwb.lab.shipping import Parcel, is_script
from exp2nwb.model.errors import ConversionError, Problems, listing
from exp2nwb.workflow.request import Request, paths


@dataclass
class Analysis:
    options: list[str]
    hash: str  # of its options and its code


@dataclass
class Work:
    recipe: Recipe
    analyses: dict[str, Analysis] = field(default_factory=dict)
    analyzer: str = ""  # module:function, as this package may not import the analyses
    replace: bool = False
    threads: int | None = None
    workers: int | None = None
    scheduler: str | None = None

    def parcel(self) -> Parcel:
        named = [self.recipe.extractor, *self.analyses]
        return Parcel.of(self.recipe, [name for name in named if name and is_script(name)])


def recipe_of(flags: Request) -> Recipe:
    listed = filter(None, os.environ.get("EXP2NWB_PLUGINS", "").split(os.pathsep))
    folders = (str(folder.resolve()) for folder in (*flags.plugins, *map(Path, listed)))
    extractor, profile = flags.chosen_extractor, flags.profile
    return Recipe(
        extractor=located(extractor) if extractor else None,
        options=list(flags.options),
        metadata=[str(file.resolve()) for file in flags.metadata],
        settings=list(flags.settings),
        plugins=list(dict.fromkeys(folders)),
        profile=str(Path(profile).resolve()) if profile and Path(profile).is_file() else profile,
        compress=flags.compress,
        stub=flags.stub,
        check=flags.check,
        strict=flags.strict,
    )


def analyses_of(given: Sequence[str], find: Callable[[str], Extractor]) -> dict[str, Analysis]:
    """Each is a name or a file, and then any options."""
    analyses, problems = {}, Problems()
    for text in given:
        try:
            words = [text] if os.path.isfile(text) else shlex.split(text.replace("\\", "\\\\"))  # noqa: PTH113
            name, *options = words
        except ValueError:
            raise ConversionError(f'--analyze {text}: write it as "NAME KEY=VALUE ...".') from None
        flag, code = f"--analyze {name}", find(name)
        check_declared(code, nested(parse_settings(options, flag, problems)), flag, problems)
        if located(name) in analyses:
            problems.error(f"{flag}: it is given twice. Keep one.")
        analyses[located(name)] = Analysis(options, digest(options, code.code_hash))
    problems.raise_errors()
    return analyses


def located(name: str) -> str:
    return str(Path(name).resolve()) if is_script(name) else name


def check_recipe(recipe: Recipe, survey: Survey) -> None:
    """A slip in a flag should be one message, not one for each session."""
    problems = Problems()
    with problems.collect():
        if recipe.extractor:
            survey.registry.choose(recipe.extractor)
    with problems.collect():
        if recipe.profile:
            from exp2nwb.exp2dict.profiles.loading import Profile

            Profile(recipe.profile)
    settings = parse_settings(recipe.settings, "--set", problems)
    load_metadata(None, paths(recipe.metadata), settings, problems)
    CommandOptions(parse_settings(recipe.options, "-O", problems), survey.registry, problems)
    problems.raise_errors()


def recipe_hash(recipe: Recipe, survey: Survey) -> str:
    """Of the flags, and of all code but our own."""
    ours = code_folders()
    others = [
        (name, extractor.code_hash)
        for name, extractor in survey.registry.extractors.items()
        if not any(map(extractor.file.is_relative_to, ours))
    ]
    return digest(asdict(recipe), others, Parcel.of(recipe, []).folders)


def with_scoped_options(recipe: Recipe, survey: Survey) -> Recipe:
    """A movie's -O rate=30 must not become the rate of another session's spikes."""
    if recipe.extractor or not recipe.options:
        return recipe
    present = {name for session in survey.sessions for name in survey.formats(session)}
    return replace(recipe, options=[_scoped(o, sorted(present), survey) for o in recipe.options])


def _scoped(option: str, present: Sequence[str], survey: Survey) -> str:
    extractors = survey.registry.extractors
    name = option.partition("=")[0].partition(".")[0].strip()
    if name in extractors or name == SYNC:
        return option
    declared = {own: extractors[own].options for own in present if own in extractors}
    takers = [own for own, known in declared.items() if known is None or name in known]
    if len(takers) > 1:
        raise ConversionError(
            f"-O {name}: it could be for {listing(takers)}. Name the one that you mean, as in "
            f"-O {takers[-1]}.{option}"
        )
    return f"{takers[0]}.{option}" if takers else option
