"""Convert one input with NeuroConv's defaults: ephys_peer.py KIND FOLDER OUTPUT."""

import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

START = datetime(2024, 5, 6, 10, tzinfo=UTC)


def flat(folder: Path, output: str) -> None:
    from neuroconv.tools.spikeinterface import write_recording_to_nwbfile
    from spikeinterface.core import read_binary

    recording = read_binary(
        folder / "bench.dat", 30_000.0, "int16", num_channels=64, gain_to_uV=0.195, offset_to_uV=0.0
    )
    metadata = {"NWBFile": {"session_start_time": START}}
    write_recording_to_nwbfile(recording, Path(output), metadata=metadata, overwrite=True)


def interface(kind: str, folder: Path) -> Any:
    from neuroconv.datainterfaces import IntanRecordingInterface, NeuralynxRecordingInterface

    if kind == "intan":
        return IntanRecordingInterface(file_path=folder / "bench.rhd")
    return NeuralynxRecordingInterface(folder_path=folder)


def main(kind: str, folder: str, output: str) -> None:
    if kind == "binary":
        return flat(Path(folder), output)
    source = interface(kind, Path(folder))
    metadata = source.get_metadata()
    metadata["NWBFile"]["session_start_time"] = START
    source.run_conversion(nwbfile_path=output, metadata=metadata, overwrite=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
