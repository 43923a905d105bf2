"""Which picture fits an object. Shapes decide where they can, so that unknown types get one."""

from collections.abc import Iterator

from exp2nwb.viewer.content.nodes import Content, Node

NUMBERS = "fiub"
SERIES = ("trace", "movie", "snippets", "annotations", "epochs")
TABLES = ("units", "intervals", "events", "electrodes", "rois", "table")
MASKS = ("pixel_mask", "image_mask", "voxel_mask")


def kind_of(node: Node) -> str:
    """One of SERIES or TABLES, or link, error, group, image, array, values or value."""
    try:
        return _kind(node)
    except Exception:  # its attributes are damaged, which opening it will show
        return "error"


def objects(content: Content, *kinds: str) -> Iterator[Node]:
    """Every object of these kinds, in the order of the tree."""
    return (node for node in content.root.walk() if kind_of(node) in kinds)


def _kind(node: Node) -> str:
    if node.target:
        return "link"
    if node.is_dataset:
        return _dataset_kind(node)
    if not node.is_group:
        return "error"
    names = node.children.keys()
    if "colnames" in node.attribute_names:
        return _table_kind(node)
    if names & {"timestamps", "starting_time"} and names & {"data", "external_file"}:
        return _series_kind(node)
    return "group"


def _dataset_kind(node: Node) -> str:
    if not node.shape:
        return "value"
    if node.dtype.kind not in NUMBERS or not node.dataset.size:
        return "values"
    return "image" if len(node.shape) > 1 and node.is_a("Image") else "array"


def _table_kind(node: Node) -> str:
    names = node.children.keys()
    if "spike_times" in names:
        return "units"
    if names >= {"start_time", "stop_time"}:
        return "intervals"
    if "timestamp" in names:
        return "events"
    if names & set(MASKS):
        return "rois"
    is_probe = node.is_a("ElectrodesTable") or node.path.endswith("extracellular_ephys/electrodes")
    return "electrodes" if is_probe else "table"


def is_external(series: Node) -> bool:
    """Whether its frames are in videos. Some writers name a source there, and store them too."""
    data = series.get("data")
    is_stored = data is not None and data.is_dataset and len(data.shape) > 2 and data.dataset.size
    return "external_file" in series.children and not is_stored


def _series_kind(node: Node) -> str:
    if is_external(node):
        return "movie"
    data = node.get("data")
    if data is None or not data.is_dataset:
        return "trace"  # which reports what is wrong with it
    if data.dtype.kind not in NUMBERS:
        return "annotations"
    if node.is_a("IntervalSeries"):
        return "epochs"
    if node.is_a("SpikeEventSeries"):
        return "snippets"
    is_flat = node.is_a("ElectricalSeries", "DecompositionSeries")
    return "movie" if len(data.shape) > 2 and not is_flat else "trace"
