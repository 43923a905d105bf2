"""What a file lacks by a profile, in words that say how to mend it."""

from collections.abc import Iterator
from typing import Any

from exp2nwb.exp2dict.profiles.content import Row
from exp2nwb.exp2dict.profiles.fields import survey
from exp2nwb.exp2dict.profiles.loading import Profile, Rule
from exp2nwb.model.errors import listing
from exp2nwb.model.keys import Key, dotted, near_miss
from exp2nwb.model.quantities import same_unit
from exp2nwb.model.tree import Group
from exp2nwb.schema.spec import Schema, core_schema

_TYPE_WORDS = {
    "string": "text",
    "number": "a number",
    "integer": "a whole number",
    "boolean": "true or false",
    "array": "a list",
    "object": "a group of fields",
}
_LIMITS = {
    "minimum": "at least",
    "maximum": "at most",
    "exclusiveMinimum": "above",
    "exclusiveMaximum": "below",
}


def profile_faults(profile: str, root: Group, schema: Schema | None = None) -> list[str]:
    return check_profile(Profile(profile), root, schema or core_schema())


def check_profile(profile: Profile, root: Group, schema: Schema) -> list[str]:
    found = survey(profile, root, schema)
    rows: dict[tuple[str, str], dict[int, None]] = {}
    for top, rule, value in [((), profile.root, found.content), *found.typed]:
        for error in profile.errors(rule, value):
            key = (*top, *(step for step in error.absolute_path if isinstance(step, str)))
            numbers = [step for step in error.absolute_path if isinstance(step, int)]
            is_in_row = isinstance(error.instance, Row) or "rows" in error.absolute_schema_path
            for fault in _faults(error, key, found.rules, root):
                rows.setdefault(fault, {}).update(dict.fromkeys(numbers[:1] * is_in_row))
    return [
        f"{cause}{f' in row {listing(numbers, 5)} (from 0)' if numbers else ''}. {fix}"
        for (cause, fix), numbers in rows.items()
    ]


def expectation(rule: Rule) -> str:
    """What a rule wants, such as `a number in nm, at least 300`; empty if it does not say."""
    if choices := [rule["const"]] if "const" in rule else rule.get("enum"):
        return f"{'one of ' * (len(choices) > 1)}{listing(choices, 30)}"
    kinds = rule.get("type") or ["number"] * ("unit" in rule)
    words = " or ".join(
        _TYPE_WORDS.get(k, k) for k in ([kinds] if isinstance(kinds, str) else kinds)
    )
    words += f" in {rule['unit']}" if "unit" in rule else ""
    limits = [f"{word} {rule[limit]}" for limit, word in _LIMITS.items() if limit in rule]
    return ", ".join(filter(None, [words, *limits]))


def _advice(rule: Any, otherwise: str) -> str:
    rule = rule if isinstance(rule, dict) else {}
    wanted = expectation(rule)
    return (
        " ".join(filter(None, [wanted and f"Give {wanted}.", rule.get("description")])) or otherwise
    )


def _wants_text(error: Any, shown: str) -> bool:
    if error.validator == "enum":
        return shown in error.validator_value
    return error.validator in ("type", "const") and error.validator_value in ("string", shown)


def _faults(error: Any, key: Key, rules: dict[Key, Rule], root: Group) -> Iterator[tuple[str, str]]:
    value, name = error.instance, dotted(key) or "the file"
    rule = error.schema if isinstance(error.schema, dict) else {}
    if error.validator == "required":
        for absent in (own for own in error.validator_value if own not in value):
            own = rules.get((*key, absent)) or rule.get("properties", {}).get(absent)
            slip = near_miss(absent, value.keys() - rule.get("properties", {}).keys())
            hint = f" Is {slip} meant to be it?" if slip else ""
            yield f"{dotted((*key, absent))} is missing", _advice(own, "Set it.") + hint
        return
    if isinstance(value, dict):
        options = [own.validator_value for own in error.context if own.validator == "required"]
        either = " or ".join(" and ".join(own) for own in options)
        cause = f"lacks {either}" if either else "does not fit"
        plain = "Set it." if either else f"{error.message.replace(repr(value), 'It')[:200]}."
        yield f"{name} {cause}", rule.get("description", plain) if either else plain
        return
    node, unit = root.find(key), getattr(value, "unit", None)
    shown = f"{value!r:.80}" + (f" {unit}" if unit and not isinstance(value, str) else "")
    cause = f"{name} is {shown}" + (f" ({node.origin})" if node and node.origin else "")
    if error.validator in _LIMITS and unit and not same_unit(unit, rule.get("unit", unit)):
        return  # the limit is in another unit, which is reported
    if error.validator == "unit":
        never = " Units are never converted." if unit else ""
        yield cause, f"Give it in {error.validator_value}, and write that unit.{never}"
    elif isinstance(value, int | float) and _wants_text(error, shown):
        yield cause, f"Give text: write {f'{{value: {shown}}}' if unit else 'it in quotes'}."
    elif error.validator in ("type", "enum", "const", *_LIMITS):
        yield cause, _advice(rules.get(key, {}) | rule, "")
    else:
        yield cause, rule.get("description") or f"{error.message[:200]}."
