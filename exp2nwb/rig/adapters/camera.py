"""A camera, through PyAV: one thread stamps its frames, another encodes them."""

import os
import queue
import sys
import threading
from contextlib import suppress
from fractions import Fraction
from typing import Any

from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.model.extras import require
from exp2nwb.rig.adapter import Adapter

_BACKLOG_SECONDS, _BACKLOG_BYTES = 2.0, 2**28  # of frames that wait for the encoder; the larger
_PIXEL_OPTION = {"v4l2": "input_format", "dshow": "pixel_format", "avfoundation": "pixel_format"}
# Each fragment is whole, so a killed run leaves a file that plays.
_FRAGMENTS = {"movflags": "empty_moov", "frag_duration": "100000", "flush_packets": "1"}


class Camera(Adapter):
    _input: Any = None
    _encoder: threading.Thread | None = None
    _reader: threading.Thread | None = None
    _recording = False

    def open(self) -> None:
        self._av = require("av", "rig", "A camera")
        options, self._rate = self.options, self.options["rate"]
        self.silence = max(0.75, 2.5 / self._rate)
        self._hub.claim(self.name, self.name)
        settings = {"probesize": "32", "analyzeduration": "0"} if options["format"] == "nut" else {}
        if pixel_option := _PIXEL_OPTION.get(options["format"]):
            asked = {"video_size": options.get("size"), pixel_option: options.get("pixel_format")}
            settings = {"framerate": f"{self._rate:g}"} | {k: v for k, v in asked.items() if v}
        try:
            self._input = self._av.open(
                options["source"], format=options["format"], options=settings, timeout=(10, 2)
            )
            self._frames = self._input.decode(video=0)
            first = next(self._frames)
        except (self._av.FFmpegError, ValueError, IndexError, StopIteration) as error:
            raise ConversionError(
                f"{options['source']} gives no picture ({describe(error)}). Check the source, "
                "format, rate and size, and that no other program uses it."
            ) from error
        self._size = (first.width + first.width % 2, first.height + first.height % 2)
        self._stamp: float | None = first.time
        frame_bytes = sum(plane.buffer_size for plane in first.planes)
        self._backlog = max(_BACKLOG_SECONDS * self._rate, _BACKLOG_BYTES / frame_bytes)
        self._queue: queue.Queue[tuple[Any, float] | None] = queue.Queue()
        self.saved = self.dropped = 0

    def start(self) -> None:
        file = self.log.path.with_name(f"{self.name}.mp4")
        if file.exists():
            raise ConversionError(f"{file} exists. Choose another folder for the session.")
        self.log.describe(self.name, video=file.name, description=self._description())
        self.log.describe(
            "dropped_frames",
            description="Frames that are not in a video, noticed when the next one arrived.",
            columns={"camera": "Its name.", "frames": "How many were lost here."},
        )
        output = self._av.open(str(file), "w", format="mp4", options=_FRAGMENTS)
        self._encoder = threading.Thread(target=self._encode, args=[output], daemon=True)
        self._encoder.start()
        self._recording = True

    def poll(self) -> bool:
        self._reader = threading.current_thread()
        if (frame := next(self._frames, None)) is None:
            raise ConversionError("it is unplugged, or its stream ended. Check its cable.")
        now, before, self._stamp = self.log.now(), self._stamp, frame.time
        if self._recording:
            known = before is not None and self._stamp is not None
            lost = max(0, round((frame.time - before) * self._rate) - 1) if known else 0
            if self._queue.qsize() < self._backlog:
                self._queue.put((frame, now))
            else:
                lost += 1
            if lost:
                self.dropped += lost
                self.log.event("dropped_frames", now, camera=self.name, frames=lost)
                self.log.describe(self.name, description=self._description())
            self._hub.shown[self.name] = f"{self.saved} frames, {self.dropped} dropped"
        return True

    def close(self) -> None:
        self._recording = False
        if self._encoder:
            self._queue.put(None)
            self._encoder.join()
            if self.dropped:
                self._hub.warn(f"{self.name} dropped {self.dropped} frames.")
        if self._input and not self._frames_in_use():
            self._input.close()

    def _frames_in_use(self) -> bool:
        """A hung camera leaves its thread inside FFmpeg, where closing the input would crash."""
        return self._reader is not None and self._reader.is_alive()

    def _description(self) -> str:
        return (
            f"The camera {self.name}. A frame's time is its arrival at the computer. "
            f"Dropped frames: {self.dropped}."
        )

    def _encode(self, output: Any) -> None:
        if sys.platform == "linux":  # only there does a thread have a priority of its own
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 10)
        try:
            with output:
                rate = Fraction(self._rate).limit_denominator(1001)
                tuning = {"preset": "ultrafast", "tune": "zerolatency"}
                tuning |= {"crf": str(self.options["quality"]), "g": str(max(1, round(rate)))}
                stream = output.add_stream("libx264", rate=rate, options=tuning)
                (stream.width, stream.height), stream.pix_fmt = self._size, "yuv420p"
                stream.codec_context.thread_count = 1
                reformatter = self._av.video.reformatter.VideoReformatter()
                while item := self._queue.get():
                    frame = reformatter.reformat(item[0], *self._size, "yuv420p")
                    frame.pts, frame.time_base, frame.pict_type = self.saved, 1 / rate, 0
                    output.mux(stream.encode(frame))
                    self.log.frame(self.name, item[1])
                    self.saved += 1
                output.mux(stream.encode(None))
        except Exception as error:
            self._fail(f"its video cannot be written ({describe(error)}). Check the drive.")
