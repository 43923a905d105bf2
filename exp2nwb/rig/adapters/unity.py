"""The virtual track in Unity, through MQTT."""

import json
import socket
import threading
import time
from bisect import bisect_right
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

from exp2nwb.model.errors import ConversionError, describe, listing
from exp2nwb.model.extras import require
from exp2nwb.rig.adapter import Adapter
from exp2nwb.rig.hub import TICK

_MOVEMENT, _LICK, _ASK_CUES = "LinearTreadmill/Data", "LickPort/", "CueSequenceTrigger/"
_CUES, _REWARDS, _ENDED = "CueSequence/", ("Gimbl/Reward/", "Gimbl/Stimulus/"), "Gimbl/Session/Stop"
_PATIENCE = 2.0  # seconds for the first cue sequence
_ASK_EVERY = 0.2  # seconds


class Unity(Adapter):
    silence = None  # tasks without a track run without Unity
    _client: Any = None

    def open(self) -> None:
        self._mqtt = require("paho.mqtt.client", "rig", "Unity")
        self._hub.claim("track", self.name)
        self._cues: list[int] = []
        self._ends: list[float] = []  # where each cue ends, in cm
        self._lock = threading.Lock()
        self._moving = self._heard = self._closing = False
        self._position = self._distance = self._next_question = 0.0
        self._index = -1

    def start_track(self, lengths: Mapping[int, float]) -> None:
        self._connect()
        due = self.log.now() + _PATIENCE
        while not self._cues:
            if self.log.now() > due:
                raise ConversionError(
                    f"{self.name}: Unity sent no cue sequence within {_PATIENCE:g} s. Start its "
                    "scene, and check that it uses the same broker."
                )
            self._hub.sleep(TICK)
        if missing := sorted(set(self._cues) - set(lengths)):
            raise ConversionError(
                f"{self.name}: the track has the cues {listing(missing)}, whose lengths are not "
                "given. Add them to `cues`."
            )
        ends = list(accumulate(float(lengths[cue]) for cue in self._cues))
        self._describe(ends)
        with self._lock:
            self._ends = ends
            self._log_position()
        if lick := self._hub.inputs.get("lick"):
            lick.listeners.append(self._licked)
        self.silence = 0.75 if self.options["watch"] else None

    def set_moving(self, moving: bool) -> None:
        """Whether the wheel drives the track, and the track gives rewards."""
        with self._lock:
            self._advance()
            self._moving = moving

    def poll(self) -> bool:
        time.sleep(0.004 if self._client else 0.05)
        if self._client:
            with self._lock:
                self._advance()
            # Unity has no heartbeat, but answers this question whenever it runs.
            if self.log.now() >= self._next_question and (self.options["watch"] or not self._cues):
                self._next_question = self.log.now() + _ASK_EVERY
                self._client.publish(_ASK_CUES)
        heard, self._heard = self._heard, False
        return heard

    def safe(self) -> None:
        self.silence, self._closing = None, True
        self.set_moving(False)

    def close(self) -> None:
        if self._client:
            self._client.disconnect()
            self._client.loop_stop()

    def _connect(self) -> None:
        mqtt, host, port = self._mqtt, self.options["host"], self.options["port"]
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
        client.on_connect, client.on_message = self._connected, self._received
        client.on_disconnect = self._disconnected
        try:
            client.connect(host, port)
        except (OSError, ValueError) as error:
            raise ConversionError(
                f"{self.name}: no MQTT broker answers at {host}:{port} ({describe(error)}). "
                "Start mosquitto."
            ) from error
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        self._client = client

    def _connected(self, client: Any, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._fail(f"the MQTT broker refused us ({reason}). Allow anonymous clients.")
        client.subscribe([(topic, 0) for topic in (_CUES, _ENDED, *_REWARDS)])
        client.publish(_ASK_CUES)

    def _disconnected(self, *details: Any) -> None:
        if not self._closing:
            self._fail("the connection to the MQTT broker broke. Check that it runs.")

    def _received(self, client: Any, _: Any, message: Any) -> None:
        if message.retain or self._closing:  # a retained message is from another day
            return
        try:
            if message.topic == _CUES:
                self._take_cues(message.payload)
            elif message.topic == _ENDED:
                self._fail("its scene was stopped. Keep it playing until the session ends.")
            elif self._moving and self._hub.valve:
                self._hub.valve.give("unity")
        except Exception as error:
            self._hub.fail(describe(error))

    def _take_cues(self, payload: bytes) -> None:
        try:
            cues = list(bytes(list(json.loads(payload)["cue_sequence"])))
        except (ValueError, KeyError, TypeError):
            cues = []
        if not cues:
            self._count_corrupt()
        elif self._cues and cues != self._cues:
            self._fail("its cue sequence changed, so positions no longer fit. Was it restarted?")
        else:
            self._cues, self._heard = cues, True

    def _licked(self, contact: bool, moment: float) -> None:
        if contact and self._moving:
            self._client.publish(_LICK)

    def _advance(self) -> None:
        distance = self._hub.distance
        step, self._distance = distance - self._distance, distance
        if step and self._moving and not self._hub.paused:
            movement = step / self.options["cm_per_unit"]
            self._client.publish(_MOVEMENT, json.dumps({"movement": movement}))
            self._position += step
            self._log_position()

    def _log_position(self) -> None:
        now = self.log.now()
        self.log.sample("track_position", self._position, now)
        index = bisect_right(self._ends, self._position)
        if index != self._index and index < len(self._cues):
            self._index = index
            self.log.event("cues", now, cue=self._cues[index], sequence_row=index)
        self._hub.shown["track"] = f"{self._position:.0f} cm, cue {self._cues[self._index]}"

    def _describe(self, ends: list[float]) -> None:
        self.log.metadata({"processing.behavior.description": "The animal in the virtual track."})
        self.log.describe(
            "track_position",
            description="The sum of the movement sent to Unity.",
            unit="centimeters",
            into="processing.behavior.Position.track_position",
            fields={
                "neurodata_type": "SpatialSeries",
                "reference_frame": "The track's start.",
                "continuity": "step",
            },
        )
        self.log.describe(
            "cues",
            description="Each entry into a cue's stretch of the track.",
            columns={"cue": "Its code.", "sequence_row": "Its row in cue_sequence."},
        )
        self.log.describe(
            "cue_sequence",
            description="The whole track, as Unity reported it at this time.",
            columns={
                "cue": "Its code.",
                "start_cm": "Where it starts on the track.",
                "stop_cm": "Where it ends.",
            },
        )
        now = self.log.now()
        for cue, start, stop in zip(self._cues, [0.0, *ends], ends, strict=False):
            self.log.event("cue_sequence", now, cue=cue, start_cm=start, stop_cm=stop)
