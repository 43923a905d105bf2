"""SpikeGLX: AP, LF, NIDQ and OneBox streams, with geometry, digital and sync lines."""

import os
import re
from pathlib import Path

from exp2nwb.extractors import _options
from exp2nwb.extractors._electrodes import Electrodes
from exp2nwb.extractors._parts import (
    Dictionary,
    Faults,
    Parts,
    as_parts,
    objects,
    safe_name,
    varying,
)
from exp2nwb.extractors.spikeglx.header import FILE_NAME, Header
from exp2nwb.extractors.spikeglx.streams import StreamFile
from exp2nwb.extractors.spikeglx.sync_line import declare_sync_lines
from exp2nwb.extractors.spikeglx.timeline import place_in_time

from exp2nwb import ConversionError, Session

MANY_FILES = True
TRIED_ON = "real headers with generated samples"
OPTIONS = {
    "name": "a prefix for the names of the series and devices",
    "zero": "time 0 is the start of the first `recording` (default) or of `acquisition`",
    "gain": "the amplifier gain, for a probe whose header and model give none",
    "allow_truncated": "convert the whole samples of a .bin whose size is not the header's",
}


def detect(path: Path) -> bool:
    if not path.is_dir():
        return bool(FILE_NAME.fullmatch(path.name))
    return any(FILE_NAME.fullmatch(name) for _, _, names in os.walk(path) for name in names)


def parts(session: Session) -> Parts:
    faults, headers = Faults(), []
    for meta in _meta_files(session):
        with faults.collect():
            headers.append(Header(meta))
    if not headers:
        faults.raise_all()
        return {}
    with faults.collect():
        zero, starts = place_in_time(session, headers)
    electrodes, fields = Electrodes(session), {}
    prefix = _options.text(session, "name")
    for header, suffix in zip(headers, _suffixes(session, headers), strict=True):
        with faults.collect():
            stream = StreamFile(session, header, electrodes, prefix, suffix)
            has_ap = any(h.band == "ap" and h.twin_of(header) for h in headers)
            fields[header] = (stream, header.band != "lf" or not has_ap)
    faults.raise_all()
    found: dict[str, Dictionary] = {}
    paths = {}
    for header, (stream, with_events) in fields.items():
        found |= (own := stream.objects(starts[header], with_events))
        paths[stream] = list(own)
    declare_sync_lines(session, paths, starts)
    top = {"top_datasets": {"session_start_time": zero}}
    return as_parts(top | objects(found) | electrodes.dictionaries())


def _meta_files(session: Session) -> list[Path]:
    files = [file for file in session.files("*.meta", "*.bin") if _is_ours(file, session)]
    metas = list(dict.fromkeys(file.with_suffix(".meta") for file in files))
    session.claim(*metas, *(meta.with_suffix(".bin") for meta in metas))
    if not metas and session.path.is_file():
        raise ConversionError(f"{session.path}: SpikeGLX files end in .bin or .meta. Give one.")
    return metas


def _is_ours(file: Path, session: Session) -> bool:
    if FILE_NAME.fullmatch(file.name) or file == session.path:
        return True
    meta = file.with_suffix(".meta")
    return meta.is_file() and b"nSavedChans=" in meta.read_bytes()[:100_000]


def _suffixes(session: Session, headers: list[Header]) -> list[str]:
    """What tells apart the files of one stream: the run, gate and trigger, or else the folder."""
    labels = varying([(header.run, header.gate, header.trigger) for header in headers])
    names = [(header.stream, *label) for header, label in zip(headers, labels, strict=True)]
    if len({header.stream for header in headers}) == len(headers):
        return [""] * len(headers)
    if len(set(names)) < len(names):
        folders = [os.path.relpath(header.path.parent, session.root) for header in headers]
        labels = [
            [re.sub(r"^\.$", "", f), *label] for f, label in zip(folders, labels, strict=True)
        ]
    return [safe_name(*label) for label in labels]
