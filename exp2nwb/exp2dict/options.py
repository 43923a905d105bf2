"""Handing options to extractors, so that none is misspelt, unused or taken by the wrong one."""

from collections.abc import Mapping, Sequence
from typing import Any

from exp2nwb.exp2dict.plugins import Extractor, Registry
from exp2nwb.exp2dict.source import Source
from exp2nwb.model.casting import guess
from exp2nwb.model.errors import Problems, listing
from exp2nwb.model.keys import did_you_mean

SYNC = "sync"  # an option of every source, which no extractor is shown
NO_SUCH_SOURCE = "the session has no source of this kind."


def nested(options: Mapping[str, Any]) -> dict[str, Any]:
    """`columns.start_time=begin` is `columns: {start_time: begin}`."""
    result: dict[str, Any] = {}
    for key, value in options.items():
        name, dot, inner = key.partition(".")
        earlier = result.get(name)
        value = {inner: guess(value)} if dot else guess(value)
        both = isinstance(earlier, dict) and isinstance(value, dict)
        result[name] = {**(earlier or {}), **value} if both else value
    return {name: value for name, value in result.items() if value is not None}


def _has_own_clock(source: Source) -> bool:
    clocks = source.session._findings.clocks
    return source.session in clocks if clocks else not source.extractor.follows_recordings


def with_sync(earlier: Any, later: Any) -> Any:
    """-O sync.offset=3 adds to the `sync` of the metadata file."""
    if isinstance(earlier, Mapping) and isinstance(later, Mapping):
        return {**earlier, **later}
    return earlier if later is None else later


def check_declared(
    extractor: Extractor, options: Mapping[str, Any], origin: str, problems: Problems
) -> None:
    known = extractor.options
    for name in options if known is not None else ():
        if known is not None and name not in known and name != SYNC:
            problems.error(
                f"{origin}: {extractor.name} has no option {name}.{did_you_mean(name, known)} "
                f"Its options are: {listing(known, 30) or 'none'}."
            )


class CommandOptions:
    """-O KEY=VALUE is for whichever extractor reads it; -O NAME.KEY=VALUE for that one alone."""

    def __init__(self, given: Mapping[str, Any], registry: Registry, problems: Problems) -> None:
        self._problems = problems
        scoped: dict[str, dict[str, Any]] = {}
        shared = {}
        for key, value in given.items():
            name, dot, inner = key.partition(".")
            if name in registry.extractors and (dot or isinstance(value, Mapping)):
                scoped.setdefault(name, {}).update({inner: value} if dot else value)
            else:
                shared[key] = value
        self._shared = nested(shared)
        self._sync = self._shared.pop(SYNC, None)
        self._scoped = {name: nested(options) for name, options in scoped.items()}
        for name, options in self._scoped.items():
            check_declared(registry.extractors[name], options, "-O", problems)

    def of(self, extractor: Extractor) -> dict[str, Any]:
        known = self._shared if extractor.options is None else extractor.options
        shared = {name: value for name, value in self._shared.items() if name in known}
        return shared | self._scoped.get(extractor.name, {})

    def give_sync(self, sources: Sequence[Source]) -> None:
        """-O sync is for the one source that has a clock of its own."""
        if self._sync is None:
            return
        takers = [source for source in sources if _has_own_clock(source)] or sources
        if len(takers) == 1:
            takers[0].sync = with_sync(takers[0].sync, self._sync)
        else:
            self._problems.error(
                f"-O sync: it could be for {listing(source.origin for source in takers)}. Name the "
                f"extractor, as in -O {takers[-1].extractor.name}.sync.reference=..., or give "
                "`sync` under `sources`."
            )

    def check_use(self, sources: Sequence[Source]) -> None:
        present = {source.extractor.name for source in sources}
        for name in self._scoped.keys() - present:
            self._problems.warn(f"-O {name}: {NO_SUCH_SOURCE}")
        for name in self._shared:
            takers = [source for source in sources if name in source.options.given]
            readers = {
                source.extractor.name
                for source in takers
                if name in source.options.used
                and name not in self._scoped.get(source.extractor.name, ())
            }
            if not takers:
                known = {option for source in sources for option in source.extractor.options or ()}
                self._problems.error(
                    f"-O {name}: no extractor of this session ({listing(sorted(present))}) has "
                    f"this option.{did_you_mean(name, known)} `exp2nwb extractors -v` lists them."
                )
            elif len(readers) > 1:
                self._problems.error(
                    f"-O {name}: {' and '.join(sorted(readers))} would each use it. Name the one "
                    f"that you mean, as in -O {min(readers)}.{name}=..."
                )
        for source in sources:
            for name in source.options.given.keys() - source.options.used:
                others = [s for s in sources if name in self._shared and name in s.options.used]
                if not others and not source.failed:
                    self._problems.warn(f"{source.origin}: the option {name} had no effect.")
