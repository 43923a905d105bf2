"""The messages between a batch and its workers. They travel as JSON, never as pickles."""

from dataclasses import dataclass, field

from exp2nwb.model.version import VERSION


@dataclass
class Recipe:
    """The flags of `convert` that apply to every session. Paths are absolute."""

    extractor: str | None = None
    options: list[str] = field(default_factory=list)
    metadata: list[str] = field(default_factory=list)
    settings: list[str] = field(default_factory=list)
    plugins: list[str] = field(default_factory=list)
    profile: str | None = None
    compress: str = "fast"
    stub: bool = False
    check: bool = True
    strict: bool = False


@dataclass
class Job:
    """One session's conversion, or else one analysis of its output."""

    source: str
    output: str
    recipe: Recipe
    working_folder: str
    fields: list[tuple[str, str, str, bool]] = field(default_factory=list)  # as Field has them
    kept_because: str = ""  # why an existing output may not be replaced
    output_is_ours: bool = False
    threads: int = 1
    analysis: str | None = None
    analysis_options: list[str] = field(default_factory=list)
    analyzer: str = ""  # module:function
    version: str = VERSION


@dataclass
class Outcome:
    causes: list[str] = field(default_factory=list)  # why it failed
    traceback: str = ""
    up_to_date: bool = False
    written: str = ""  # the output's state afterwards
    formats: list[str] = field(default_factory=list)
    read: dict[str, str] = field(default_factory=dict)  # each file that it read, with its state
    warnings: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    unclaimed: list[str] = field(default_factory=list)
