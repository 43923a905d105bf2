"""Flags that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


class Compress(StrEnum):
    fast = "fast"
    small = "small"
    none = "none"


class Kind(StrEnum):
    ephys = "ephys"
    ophys = "ophys"


Data = Annotated[
    Path, Argument(metavar="DATA", help="A session folder, a file, or a folder of parts.")
]
Meta = Annotated[Path | None, Argument(metavar="[META]", help="A second file for the extractor.")]
Output = Annotated[
    Path | None,
    Option(
        "-o", "--output", "--output_name", metavar="FILE", help="The NWB file. [default: NAME.nwb]"
    ),
]
Project = Annotated[
    Path | None,
    Option("-d", "--project", "--project_dir", metavar="DIR", help="The folder for the parts."),
]
Pstrings = Annotated[
    list[str] | None,
    Option(
        "-s",
        "--pstring",
        "--pathstr",
        metavar="PSTRING",
        help="Write only this part; globs and repeats allowed.",
    ),
]
Extractor = Annotated[
    str | None, Option("-x", "--extractor", metavar="NAME|FILE.py", help="Use only this extractor.")
]
Type = Annotated[Kind | None, Option("-t", "--type", help="The kind of a Svoboda-lab file.")]
Options = Annotated[
    list[str] | None,
    Option(
        "-O",
        "--options",
        "--option",
        metavar="KEY=VALUE",
        help="An extractor's option; NAME.KEY=VALUE says whose.",
    ),
]
Metadata = Annotated[
    list[Path] | None, Option("-m", "--metadata", metavar="FILE", help="A YAML file of metadata.")
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="One piece of metadata.")
]
Plugins = Annotated[
    list[Path] | None, Option("--plugins", metavar="DIR", help="A folder of your own extractors.")
]
Profile = Annotated[
    str | None,
    Option(
        "--profile", metavar="NAME|FILE", help="Require the fields of dandi, or of a JSON Schema."
    ),
]
Codec = Annotated[Compress, Option("--compress", help="How hard to compress.")]
Jobs = Annotated[
    int | None, Option("-j", "--jobs", min=1, metavar="N", help="Threads. [default: all cores]")
]
Stub = Annotated[bool, Option("--stub", help="A trial run on the first seconds.")]
Replace = Annotated[bool, Option("-r", "--replace", help="Replace an existing output.")]
Debug = Annotated[bool, Option("-D", "--debug", help="Keep the parts, and show tracebacks.")]
Verbose = Annotated[bool, Option("-v", "--verbose", help="Show more detail.")]
Strict = Annotated[
    bool, Option("-e", "--strict", "--no_error_handling", help="Treat warnings as errors.")
]
Check = Annotated[bool, Option("--check/--no-check", help="Run the NWB validator on the result.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
