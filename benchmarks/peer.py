"""Convert one benchmark input with NeuroConv's defaults: peer.py KIND FOLDER OUTPUT."""

import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Any


def interface(kind: str, folder: Path) -> Any:
    if kind == "spikeglx":
        from neuroconv.converters import SpikeGLXConverterPipe

        return SpikeGLXConverterPipe(folder_path=folder)
    if kind == "tiff":
        from neuroconv.datainterfaces import TiffImagingInterface

        return TiffImagingInterface(file_paths=[folder / "movie.tif"], sampling_frequency=30.0)
    from neuroconv.datainterfaces import PhySortingInterface

    return PhySortingInterface(folder_path=folder)


if __name__ == "__main__":
    source = interface(sys.argv[1], Path(sys.argv[2]))
    metadata = source.get_metadata()
    metadata["NWBFile"]["session_start_time"] = datetime(2024, 5, 6, 10, tzinfo=UTC)
    source.run_conversion(nwbfile_path=sys.argv[3], metadata=metadata, overwrite=True)
