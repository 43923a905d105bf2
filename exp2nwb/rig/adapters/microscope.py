"""A microscope that two TTL lines start and stop, and a third hears."""

import time

from exp2nwb.model.errors import ConversionError
from exp2nwb.rig.adapter import Adapter
from exp2nwb.rig.hub import TICK


class Microscope(Adapter):
    silence = None  # until it images
    _triggered = False
    _stopped_at: float | None = None

    def open(self) -> None:
        self._hub.claim("microscope", self.name)
        self.frames = self._frames_polled = 0
        self._last_frame = self._before = -1e9
        hub, options = self._hub, self.options
        self._start, self._stop = hub.output(options["start"]), hub.output(options["stop"])
        hub.require(options["frames"])
        if options["frames"] not in hub.inputs:
            raise ConversionError(f"{options['frames']} is no input. List it under `inputs`.")
        hub.inputs[options["frames"]].listeners.append(self._edge)
        self.log.describe("imaging_frames", description="The start of each microscope frame.")
        self.log.describe("imaging", description="From the start trigger to the stop trigger.")

    def start_imaging(self) -> None:
        if self._triggered:
            return
        if self.log.now() - self._last_frame < self.options["silence_s"]:
            raise ConversionError(
                f"{self.name}: it scans before its start trigger, so frames could not be matched "
                "to its files. Stop it, and arm it for the trigger."
            )
        self._triggered = self._stop.left_to_its_user = True
        before, due = self.frames, self.log.now() + self.options["start_s"]
        self.log.begin("imaging")
        self._start.pulse(self.options["pulse_s"])
        while self.frames == before:
            if self.log.now() > due:
                raise ConversionError(
                    f"{self.name}: no frame came within {self.options['start_s']:g} s of the "
                    "start trigger. Arm it for an external trigger, and check its cables."
                )
            self._hub.sleep(TICK)
        self.silence = self.options["silence_s"]

    def poll(self) -> bool:
        time.sleep(0.02)
        before, self._frames_polled = self._frames_polled, self.frames
        return self.frames > before

    def safe(self) -> None:
        self.silence = None
        if self._triggered:
            self._triggered, self._stopped_at = False, self.log.now()
            self._stop.pulse(self.options["pulse_s"])
            self.log.end("imaging")

    def settled(self) -> bool:
        """It finishes its frame, whose pulse belongs in the log."""
        if self._stopped_at is None:
            return True
        period = min(self._last_frame - self._before, self.options["silence_s"])
        quiet = self.log.now() - max(self._last_frame, self._stopped_at)
        return quiet > self.options["pulse_s"] + 2 * period

    def close(self) -> None:
        if self._stopped_at is not None and self._last_frame > self._stopped_at + 1:
            self._fail("it still scans after its stop trigger. Stop it by hand.")

    def _edge(self, high: bool, moment: float) -> None:
        if high:
            self._before, self._last_frame = self._last_frame, moment
            self.frames += 1
            self._hub.shown[self.name] = f"{self.frames} frames"
            self.log.event("imaging_frames", moment)
