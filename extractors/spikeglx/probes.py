"""An imec probe's geometry and gains."""

import re
import tempfile
from functools import lru_cache
from pathlib import Path
from typing import Any

from exp2nwb.extractors import _options
from exp2nwb.extractors._electrodes import Device, Site, sites_of
from exp2nwb.extractors.spikeglx.header import Header

from exp2nwb import ConversionError, Session

# Gain and largest count, by imDatPrb_type, of probes whose early headers state neither.
_FIXED = {
    "21": (80, 8192),
    "24": (80, 8192),
    **dict.fromkeys(("2003", "2004", "2013", "2014", "2020", "2021"), (100, 2048)),
}
_LARGEST_COUNT_OF_1_0 = 512


@lru_cache(maxsize=16)
def _read_probe(header: str) -> Any:
    """A probe's AP and LF files share their settings, as do most sessions of a batch."""
    import probeinterface

    with tempfile.TemporaryDirectory() as folder:
        whole = Path(folder, "whole.meta")
        whole.write_text(header)
        try:
            return probeinterface.read_spikeglx(whole)
        except Exception:  # an unknown model raises errors of many kinds
            return None


class Probe:
    def __init__(self, session: Session, header: Header) -> None:
        self.session, self.header = session, header
        self.kind = header.band.upper()
        # LF channels are numbered after the AP channels of the same electrodes.
        readouts = header.first_acquired("LF") or header.width
        self.channels = [header.acquired[c] % readouts for c in header.columns[self.kind]]
        self.model = self._catalogue_probe(readouts)

    def _catalogue_probe(self, readouts: int) -> Any:
        """Every channel's contact. probeinterface would misread an LF file's list of channels."""
        wanted = ("imDatPrb_pn", "imProbeOpt", "imroTbl")
        fields = {key: self.header.fields[key] for key in wanted if key in self.header.fields}
        fields |= {"snsSaveChanSubset": "all", "nSavedChans": str(readouts)}
        probe = _read_probe("".join(f"{key}={value}\n" for key, value in fields.items()))
        is_whole = probe is not None and probe.get_contact_count() > max(self.channels)
        return probe if is_whole else None

    def device(self, name: str) -> Device:
        fields = self.header.fields
        return Device(
            name,
            "A Neuropixels probe, recorded with SpikeGLX.",
            serial_number=fields.get("imDatPrb_sn") or fields.get("imProbeSN"),
            model=fields.get("imDatPrb_pn") or ("Phase3A" if "imProbeOpt" in fields else None),
            manufacturer="imec",
        )

    def sites(self) -> list[Site]:
        if self.model is not None:
            sites = sites_of(self.model)
            return [sites[channel] for channel in self.channels]
        heading, *places = self.header.entries("snsGeomMap") or [""]
        shape = re.fullmatch(r"[^,]*,(\d+),([\d.]+),.*", heading)
        found = [re.fullmatch(r"(\d+):([\d.]+):([\d.]+):\d", place) for place in places]
        if shape and len(found) == len(self.channels) and all(found):
            return [
                Site(
                    c,
                    None,
                    p[1] if int(shape[1]) > 1 else None,
                    int(p[1]) * float(shape[2]) + float(p[2]),
                    float(p[3]),
                )
                for c, p in zip(self.channels, found, strict=True)
                if p
            ]
        self.session.warn(
            f"{self.header.path}: probeinterface does not know this probe, so its electrodes have "
            "no positions. A newer probeinterface may."
        )
        return [Site(channel) for channel in self.channels]

    def volts_per_count(self) -> list[float]:
        fields = self.header.fields
        fixed = _FIXED.get(fields.get("imDatPrb_type", ""))
        gains = self._gains_in_table()
        largest = _LARGEST_COUNT_OF_1_0 if gains else fixed[1] if fixed else None
        gains = gains or [self._one_gain(fixed[0] if fixed else None)] * len(self.channels)
        step = self.header.number("imAiRangeMax") / self.header.number("imMaxInt", largest)
        return [step / gain for gain in gains]

    def _gains_in_table(self) -> list[float] | None:
        """1.0 probes have a gain for each channel, or for all in the table's heading."""
        heading, *rows = self.header.entries("imroTbl") or [""]
        settings, band = [row.split() for row in rows], 3 + (self.kind == "LF")
        try:
            if len(heading.split(",")) == 6:
                gains = [float(heading.split(",")[band])] * len(self.channels)
            elif settings and (len(settings[0]) == 6 or "imProbeOpt" in self.header.fields):
                gains = [float(settings[channel][band]) for channel in self.channels]
            else:
                return None
        except (ValueError, IndexError):
            gains = [0.0]
        if min(gains) <= 0:
            raise self.header.fault("imroTbl", "lacks the gain of some channels")
        return gains

    def _one_gain(self, of_type: float | None) -> float:
        fields = self.header.fields
        is_adjustable = fields.get("imDatPrb_type", "") == "0" or "imProbeOpt" in fields
        if "imChan0apGain" in fields and not is_adjustable:
            return self.header.number("imChan0apGain")
        of_model = self.model.annotations.get("ap_gain") if self.model is not None else None
        gain = of_type or of_model or _options.number(self.session, "gain")
        if not gain:
            raise ConversionError(
                f"{self.header.path}: neither imroTbl nor imChan0apGain gives the gain, and this "
                "probe model has no known one. Set the option `gain` (-O gain=100)."
            )
        return float(gain)
