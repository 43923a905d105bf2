"""What the `dandi` client needs: a dandiset.yaml, and to be started in its folder."""

import os
import re
import shutil
import subprocess
import sysconfig
from importlib import metadata
from pathlib import Path

from exp2nwb.exp2dict.yaml_reader import parse_yaml
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.extras import require
from exp2nwb.storage.atomic import replacing
from exp2nwb.storage.text import read_text

NO_TELEMETRY = {"DANDI_NO_ET": "1", "NO_ET": "1"}
DESCRIPTION = "dandiset.yaml"
_COMMENT = "# Written by exp2nwb. A dandiset's title, authors and licence are edited online.\n"
_IDENTIFIER = re.compile(r"(?i)(?:[a-z-]+:|https?://\S+/dandiset/)?(\d{6})(?:/\S*)?")


def checker_versions() -> str:
    require("dandi", "dandi", "`exp2nwb dandi`")
    names = ("dandi", "dandischema", "exp2nwb", "nwbinspector", "pynwb")
    return ", ".join(f"{name} {metadata.version(name)}" for name in names)


def parse_identifier(text: str, place: object = "--dandiset") -> str:
    if match := _IDENTIFIER.fullmatch(text.strip()):
        return match[1]
    raise ConversionError(
        f"{place}: {text!r} is not a dandiset's number. Give its six digits, as in 000123."
    )


def describe_dandiset(dandiset: Path, identifier: str | None) -> str | None:
    """Write dandiset.yaml, or check the one that is there. Returns the dandiset's number."""
    file, blank = dandiset / DESCRIPTION, f"{_COMMENT}{{}}\n"
    text = read_text(file) if file.exists() else None
    if text is None or text == blank:
        wanted = f"{_COMMENT}identifier: DANDI:{identifier}\n" if identifier else blank
        if text != wanted:
            with replacing(file) as partial:
                partial.write_text(wanted, "ascii")
        return identifier
    problems = Problems()
    content = parse_yaml(text, str(file), problems)
    problems.raise_errors()
    stated = content.get("identifier") if isinstance(content, dict) else None
    own = parse_identifier(str(stated), file) if stated else None
    if identifier and identifier != own:
        raise ConversionError(
            f"{file}: it names {f'dandiset {own}' if own else 'no dandiset'}, not {identifier}. "
            "Give another folder with -o, or delete that file."
        )
    return own


def upload_command(instance: str | None) -> list[str]:
    return ["dandi", "upload", *([f"--dandi-instance={instance}"] if instance else [])]


def upload(dandiset: Path, instance: str | None, output: int | None = None) -> None:
    """The client asks for the API key itself, and sends only what the archive lacks."""
    name, *arguments = upload_command(instance)
    # An environment that was never activated is not on the PATH.
    program = shutil.which(name) or shutil.which(name, path=sysconfig.get_path("scripts"))
    if program is None:
        raise ConversionError(
            "the dandi program is not on the PATH. In the exp2nwb checkout, run: "
            'pip install ".[dandi]"'
        )
    done = subprocess.run(
        [Path(program).absolute(), *arguments],
        cwd=dandiset,
        env=NO_TELEMETRY | dict(os.environ),
        stdout=output,
    )
    if done.returncode:
        raise ConversionError(
            f"{dandiset}: `dandi upload` ended with status {done.returncode}, for the cause that "
            "it gives above. The same command continues the upload."
        )
