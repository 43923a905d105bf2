"""Convert every session of a tree with NeuroConv, in one process: lab_peer.py ROOT OUTPUT."""

import sys
from datetime import UTC, datetime
from pathlib import Path

from peer import interface

if __name__ == "__main__":
    output = Path(sys.argv[2])
    output.mkdir()
    for session in sorted(Path(sys.argv[1]).glob("*/*")):
        source = interface(session.name.partition("-")[0], session)
        metadata = source.get_metadata()
        metadata["NWBFile"]["session_start_time"] = datetime(2024, 5, 6, 10, tzinfo=UTC)
        file = output / f"{session.parent.name}_{session.name}.nwb"
        source.run_conversion(nwbfile_path=file, metadata=metadata)
