"""Convert the ScanImage input with NeuroConv's defaults: scanimage_peer.py FOLDER OUTPUT."""

import sys
from datetime import UTC, datetime
from pathlib import Path

from neuroconv.datainterfaces import ScanImageImagingInterface

if __name__ == "__main__":
    # Given only the first of these files, NeuroConv converts no other.
    source = ScanImageImagingInterface(file_paths=sorted(Path(sys.argv[1]).glob("*.tif")))
    metadata = source.get_metadata()
    metadata["NWBFile"]["session_start_time"] = datetime(2024, 5, 6, 10, tzinfo=UTC)
    source.run_conversion(nwbfile_path=sys.argv[2], metadata=metadata, overwrite=True)
