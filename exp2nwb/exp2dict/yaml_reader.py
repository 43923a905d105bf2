"""YAML as plain containers of typed text, with line numbers and no surprises.

YAML's own guesses (007 is 7, no is false, 1:30 is 90) are never made: the schema decides.
"""

import re
from typing import Any

import yaml

from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.values import Typed

_MOST_REPEATED = 100_000  # values that aliases may add
_DEEPEST = 40
_TAG = "tag:yaml.org,2002:"
# YAML that was copied from a web page has no-break spaces where its syntax needs spaces.
_LINE_START = re.compile(r"(?m)^(-?[ \xa0])*([^\s:#'\"]+:[ \xa0]+)?")
_PLAIN_TAGS = {"str", "int", "float", "bool", "null", "timestamp", "map", "seq", "merge", "value"}


class Lined(dict[str, Any]):
    """A mapping that knows the line of each key."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, int] = {}


def parse_yaml(text: str, name: str, problems: Problems) -> Any:
    text = _LINE_START.sub(lambda start: start[0].replace("\xa0", " "), text)
    try:
        nodes = list(yaml.compose_all(text, yaml.SafeLoader))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        fix = "Check the indentation, and put text with a colon, # or bracket in quotes."
        if "\\t" in str(error.problem):
            fix = "Use spaces, not tabs."
        raise ConversionError(
            f"{name}, line {line}: this is not valid YAML ({error.problem}). {fix}"
        ) from error
    except (yaml.YAMLError, RecursionError) as error:
        cause = str(error).splitlines()[0]
        raise ConversionError(f"{name}: this is not YAML ({cause}). Save it as text.") from error
    builder = _Builder(name, len(text) + _MOST_REPEATED, problems)
    documents = [document for node in nodes if (document := builder.build(node, 0)) is not None]
    if len(documents) > 1:
        raise ConversionError(f"{name}: it holds several documents. Remove the --- between them.")
    return documents[0] if documents else None


def parse_argument(text: str, flag: str, problems: Problems) -> Any:
    """A value from the command line: a YAML list or mapping in brackets, or else text as typed."""
    if text.startswith(("[", "{")) and text.endswith(("]", "}")):
        return parse_yaml(text, flag, problems)
    return Typed.of(text)


class _Builder:
    def __init__(self, name: str, budget: int, problems: Problems) -> None:
        self.name, self.budget, self.problems = name, budget, problems

    def at(self, node: yaml.Node) -> str:
        return f"{self.name}, line {node.start_mark.line + 1}"

    def build(self, node: yaml.Node, depth: int) -> Any:
        self.budget -= 1 + (len(node.value) // 100 if isinstance(node, yaml.ScalarNode) else 0)
        if self.budget < 0 or depth > _DEEPEST:
            raise ConversionError(
                f"{self.at(node)}: its aliases (*name) repeat or nest values far beyond any real "
                "metadata. Write the values out."
            )
        kind = node.tag.removeprefix(_TAG)
        if kind not in _PLAIN_TAGS:
            raise ConversionError(f"{self.at(node)}: the tag {kind} is not allowed. Remove it.")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in node.value]
        return None if kind == "null" else Typed.of(node.value, bool(getattr(node, "style", None)))

    def _mapping(self, node: yaml.MappingNode, depth: int) -> Lined:
        own, inherited = Lined(), Lined()
        for key, item in node.value:
            value = self.build(item, depth + 1)
            if not isinstance(key, yaml.ScalarNode):
                raise ConversionError(f"{self.at(key)}: a key must be text. Put it in quotes.")
            if key.tag == f"{_TAG}merge":
                for base in reversed(value if isinstance(value, list) else [value]):
                    if not isinstance(base, Lined):
                        raise ConversionError(f"{self.at(key)}: << takes a mapping. Give one.")
                    inherited.update(base)
                    inherited.lines.update(base.lines)
                continue
            name = key.value.strip()
            if name in own:
                self.problems.error(
                    f"{self.at(key)}: the key {name} is a duplicate of line {own.lines[name]}. "
                    "Keep one, or put their contents together."
                )
            own[name], own.lines[name] = value, key.start_mark.line + 1
        inherited.update(own)
        inherited.lines.update(own.lines)
        return inherited
