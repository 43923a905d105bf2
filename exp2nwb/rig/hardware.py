"""Opening a rig's devices, watching them, and leaving them safe."""

import json
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, Self, TypeVar

from exp2nwb.model.errors import ConversionError, Problems, describe
from exp2nwb.rig.adapter import Adapter, prepare
from exp2nwb.rig.config import DeviceConfig
from exp2nwb.rig.hub import TICK, Hub

_WATCH_EVERY = 0.05  # seconds
_SETTLING = 3.0  # seconds, enough for two presses of the screens' button
_VITAL = ("valve", "puff")
_STEP_PATIENCE = 0.25  # seconds that one stuck device may hold up the safety of the next
_SECRET = re.compile(r"(?i)pass(word|wd|phrase)|secret|token|credential|api_?key")
_Kind = TypeVar("_Kind", bound=Adapter)


class Hardware:
    def __init__(self, devices: Sequence[DeviceConfig], hub: Hub) -> None:
        self.hub = hub
        self._planned: list[Adapter] = []
        problems = Problems()
        for device in sorted(devices, key=lambda d: d.adapter == "microscope"):  # after its lines
            with problems.collect():
                kind, options = prepare(device)
                self._planned.append(kind(device.name, options, hub))
        problems.raise_errors()
        self.adapters: list[Adapter] = []
        self._polling: dict[Adapter, threading.Thread] = {}
        self._quiet: dict[Adapter, float] = {}  # seconds since each was heard
        self._lost: set[Adapter] = set()
        self._safe = self._closed = False

    def __enter__(self) -> Self:
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()
        try:
            for adapter in self._planned:
                self._open(adapter)
                self.hub.raise_if_stopped()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self.make_safe()
        self.close(self.adapters)
        self._closed = True

    def of_kind(self, kind: type[_Kind]) -> list[_Kind]:
        return [adapter for adapter in self.adapters if isinstance(adapter, kind)]

    def is_lost(self, adapter: Adapter) -> bool:
        return adapter in self._lost

    def start(self) -> None:
        if "wheel" in self.hub.owners:
            self.hub.moved(0.0)
        for adapter in self.adapters:
            with _naming(adapter.name):
                adapter.start()

    def make_safe(self) -> None:
        """The valve first. No step is skipped because an earlier one failed or hangs."""
        if self._safe:
            return
        self._safe = True
        hub = self.hub
        hub.stop("the end")
        first = [name for name in ("valve", "puff", "brake", "screens") if name in hub.outputs]
        for name in dict.fromkeys([*first, *hub.outputs]):
            if name == "valve" and hub.valve:
                self._attempt(hub.owners[name], name, hub.valve.shut)
            elif not hub.outputs[name].left_to_its_user:
                seal = partial(hub.outputs[name].seal, name == "brake")
                self._attempt(hub.owners[name], name, seal)
        for adapter in self.adapters:
            self._attempt(adapter.name, adapter.name, adapter.safe)

    def settle(self, adapters: Sequence[Adapter]) -> None:
        due = time.monotonic() + _SETTLING
        while time.monotonic() < due and not all(map(self._settled, adapters)):
            time.sleep(TICK)

    def close(self, adapters: Sequence[Adapter]) -> None:
        closing = [adapter for adapter in reversed(adapters) if adapter in self.adapters]
        self.settle(closing)
        for adapter in closing:  # the others are heard meanwhile, or their times would be late
            self.adapters.remove(adapter)
            if thread := self._polling.pop(adapter, None):
                thread.join(2)
            try:
                adapter.close()
            except Exception as error:
                if adapter not in self._lost:
                    self.hub.fail(f"{adapter.name}: closing it failed ({describe(error)}).")

    def _settled(self, adapter: Adapter) -> bool:
        if adapter in self._lost or adapter not in self._polling:
            return True
        valve = self.hub.valve if self.hub.owners.get("valve") == adapter.name else None
        return adapter.settled() and not (valve and valve.busy)

    def _open(self, adapter: Adapter) -> None:
        self.adapters.append(adapter)
        with _naming(adapter.name):
            adapter.open()
        settings = json.dumps(_without_secrets(adapter.options), default=str)
        self.hub.log.metadata({f"general.devices.{adapter.name}.description": settings})
        self._quiet[adapter] = 0.0
        thread = threading.Thread(target=self._poll, args=[adapter], name=adapter.name, daemon=True)
        self._polling[adapter] = thread
        thread.start()

    def _poll(self, adapter: Adapter) -> None:
        try:
            with _naming(adapter.name):
                while adapter in self._polling:
                    if adapter.poll():
                        self._quiet[adapter] = 0.0
        except ConversionError as error:
            self._lose(adapter, str(error))

    def _lose(self, adapter: Adapter, message: str) -> None:
        if adapter not in self._lost and adapter in self._polling:
            self._lost.add(adapter)
            self.hub.fail(message)

    def _watch(self) -> None:
        before = time.monotonic()
        while not self._closed:
            time.sleep(_WATCH_EVERY)
            # Time in which this whole process stood still says nothing about a device.
            passed, before = min(time.monotonic() - before, 3 * _WATCH_EVERY), time.monotonic()
            for adapter in list(self._polling):
                limit = adapter.silence
                self._quiet[adapter] = 0.0 if limit is None else self._quiet[adapter] + passed
                if limit is not None and self._quiet[adapter] > limit:
                    self._lose(
                        adapter,
                        f"{adapter.name}: it has been silent for {limit:g} s. Check its cable "
                        "and power, and that its program runs.",
                    )
            try:
                if self.hub.valve:
                    self.hub.valve.check(passed)
            except Exception as error:
                self.hub.fail(describe(error))

    def _attempt(self, device: str, what: str, step: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                if device in (adapter.name for adapter in self._lost) and what in _VITAL:
                    self.hub.fail(f"{device}: the state of the {what} is unknown. Check it now.")
                step()
            except Exception as error:
                if device not in (adapter.name for adapter in self._lost):
                    self.hub.fail(f"{what} may not be safe ({describe(error)}). Check it now.")

        thread = threading.Thread(target=guarded, daemon=True)
        thread.start()
        thread.join(_STEP_PATIENCE)


def _without_secrets(value: Any) -> Any:
    """The settings go into the NWB file, which is published."""
    if isinstance(value, dict):
        return {key: _without_secrets(own) for key, own in value.items() if not _SECRET.search(key)}
    if isinstance(value, list):
        return [_without_secrets(own) for own in value]
    if isinstance(value, str) and "://" in value:
        return re.sub(r"(?<=://).*@|\?.*", "", value)
    return value


@contextmanager
def _naming(device: str) -> Iterator[None]:
    try:
        yield
    except ConversionError as error:
        named = [p if p.startswith(f"{device}: ") else f"{device}: {p}" for p in error.problems]
        raise ConversionError(*named) from error
    except Exception as error:
        raise ConversionError(
            f"{device}: it failed ({describe(error)}). Check its cable and power."
        ) from error
