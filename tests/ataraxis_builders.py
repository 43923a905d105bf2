"""Logs and sessions as the ataraxis logger and the Mesoscope-VR rig lay them out."""

import struct
from pathlib import Path

import numpy as np
from support import text_file

ONSET = 1_744_120_800_000_000
SESSION = "2025-04-08-14-00-00-000000"


def entries(source, messages, onset=ONSET):
    """`messages` are payloads by their microseconds."""
    return {
        f"{source:03}_{elapsed:020}": np.frombuffer(
            struct.pack("<BQ", source, elapsed) + payload, "u1"
        )
        for elapsed, payload in {0: struct.pack("<q", onset), **messages}.items()
    }


def pack(folder, source, messages, save=np.savez, **keywords):
    Path(folder).mkdir(parents=True, exist_ok=True)
    save(file := Path(folder, f"{source}_log.npz"), **entries(source, messages, **keywords))
    return file


def board(folder, source, *messages):
    """A board of generation B that says each message, in hexadecimal, a second after the last."""
    timed = {10**6 * n: bytes.fromhex(text) for n, text in enumerate(messages, 1)}
    return pack(folder, source, {5: bytes([11, source]), **timed})


def raw_data(root="root", log="behavior_data_log", name=SESSION):
    raw = Path(root, "maze", "007", name, "raw_data")
    text_file(
        raw / "session_data.yaml",
        f"""
        ---
        project_name: maze
        animal_id: '007'
        surgery_sheet_id: SECRET
        credentials_path:
          /SECRET.json
        session_type: Experiment
        session_name: {name}
        experiment_name: day1
        ...
        """,
    )
    pack(raw / log, 51, {n * 10_000 + n * n: b"" for n in range(1, 5)})
    return raw
