"""What there is to see in an NWB file or a folder of parts, as plain arrays.

    with Content(path) as content:
        for node in objects(content, "trace"):
            envelope = Trace(node).envelope(channels=[0, 1], seconds=0.5)

Paths are HDF5's, such as /acquisition/licks. Reading a damaged object raises whatever h5py does,
so catch around each object and show `describe(error)` in its place.
"""

from exp2nwb.viewer.content.clocks import Clock, clock_of
from exp2nwb.viewer.content.events import Events, Happenings
from exp2nwb.viewer.content.kinds import SERIES, TABLES, kind_of, objects
from exp2nwb.viewer.content.nodes import Content, Node, Reference
from exp2nwb.viewer.content.pictures import Movie, Picture, image_of
from exp2nwb.viewer.content.places import (
    Outline,
    Probe,
    backdrops,
    masks,
    outline_of,
    outlines,
    probes,
    still_of,
)
from exp2nwb.viewer.content.spikes import Raster, Units, Waveforms, mean_waveforms, snippets
from exp2nwb.viewer.content.tables import Cell, Page, Sheet, cell_of
from exp2nwb.viewer.content.timeline import Stream, stream_of, streams
from exp2nwb.viewer.content.traces import Envelope, Trace

__all__ = [
    "SERIES",
    "TABLES",
    "Cell",
    "Clock",
    "Content",
    "Envelope",
    "Events",
    "Happenings",
    "Movie",
    "Node",
    "Outline",
    "Page",
    "Picture",
    "Probe",
    "Raster",
    "Reference",
    "Sheet",
    "Stream",
    "Trace",
    "Units",
    "Waveforms",
    "backdrops",
    "cell_of",
    "clock_of",
    "image_of",
    "kind_of",
    "masks",
    "mean_waveforms",
    "objects",
    "outline_of",
    "outlines",
    "probes",
    "snippets",
    "still_of",
    "stream_of",
    "streams",
]
