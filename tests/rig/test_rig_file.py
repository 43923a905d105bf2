from pathlib import Path

import jsonschema
import pytest
import yaml
from support import text_file

from exp2nwb import ConversionError
from exp2nwb.rig.adapter import prepare
from exp2nwb.rig.config import load_rig, rig_schema

RIG = """\
version: 1
root: data
project: 2024
water: {calibration: {15000: 1.5, 30000: 4}}
devices:
  board:
    adapter: ataraxis
    port: COM3
    valve: {}
    screens: {initially_on: yes}
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_types_defaults_and_paths(encoding):
    Path("lab").mkdir()
    Path("lab/rig.yaml").write_text(RIG.replace("valve: {}", "valve:"), encoding, newline="\r\n")
    config = load_rig(Path("lab/rig.yaml"))
    assert (config.root, config.project) == (Path("lab/data").absolute(), "2024")
    assert (config.water.calibration, config.water.reward_ul) == ({15000: 1.5, 30000: 4}, 5)
    options = prepare(config.devices[0])[1]
    assert (options["valve"], options["screens"]["initially_on"]) == ({"id": 1}, True)
    assert "brake" not in options


@pytest.mark.parametrize(
    ("old", "new"), [("  ", "\xa0 "), (": C", ":\xa0C"), (": 1\n", ': "1"\n'), ("1.5", "'1.5'")]
)
def test_pasted_spaces_and_quoted_numbers(old, new):
    clean = load_rig(text_file("rig.yaml", RIG))
    assert load_rig(text_file("rig.yaml", RIG.replace(old, new))) == clean


def test_an_editor_can_use_the_schema():
    jsonschema.Draft202012Validator.check_schema(rig_schema())
    content = yaml.safe_load(RIG) | {"project": "p", "water": {}}
    jsonschema.validate(content, rig_schema())
    del content["devices"]["board"]["port"]
    with pytest.raises(jsonschema.ValidationError, match="port"):
        jsonschema.validate(content, rig_schema())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 2\nnovel: 1", "line 1: version 2 .* upgrade"),
        ("version: 1", "", "version is missing"),
        ("valve:", "valev:", r"line 9: devices.board.valev: .* Did you mean valve\?"),
        ("    port: COM3\n", "", "line 6: devices.board: port is missing"),
        ("    adapter: ataraxis\n", "", "adapter is missing"),
        ("water: {", "water: {limit_ml: nan, ", "line 4: water.limit_ml"),
        ("water: {", "water: {limit_ml: -1, ", "line 4: water.limit_ml"),
        ("2024", "../up", "line 3: the project"),
        ("root: data", "timezone: Mars", "line 2: timezone"),
        ("board:", "../board:", "A name has letters"),
        ("COM3", "!!python/name:os.system", "not allowed"),
    ],
)
def test_mistakes_name_their_line(old, new, message):
    with pytest.raises(ConversionError, match=f"rig.yaml.*{message}"):
        load_rig(text_file("rig.yaml", RIG.replace(old, new)))
