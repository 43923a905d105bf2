"""Writing a new extractor and its test, to be edited."""

import keyword
import re
import sys
from importlib import resources
from pathlib import Path
from string import Template

from exp2nwb.model.errors import ConversionError
from exp2nwb.storage.atomic import replacing, write_errors


def new_extractor(name: str, folder: Path) -> list[Path]:
    name = name.removesuffix(".py").replace("-", "_")
    is_taken = keyword.iskeyword(name) or name in sys.stdlib_module_names or name == "exp2nwb"
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or is_taken:
        raise ConversionError(
            f"{name!r} cannot name an extractor. Use letters, digits and underscores, and no name "
            "that Python has, as in lick_sensor."
        )
    files = {folder / f"{name}.py": "extractor", folder / f"test_{name}.py": "test_extractor"}
    if existing := [file for file in files if file.exists()]:
        raise ConversionError(
            *(f"{file}: it exists already. Choose another name." for file in existing)
        )
    with write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for file, template in files.items():
        text = (
            resources.files("exp2nwb.workflow") / "templates" / f"{template}.py.txt"
        ).read_text()
        with replacing(file) as partial:
            partial.write_text(Template(text).substitute(name=name), "utf-8")
    return list(files)
