"""What lies beside the predictions: the record of their analysis, and the project's skeleton."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from exp2nwb.extractors._pickles import unpickle

from exp2nwb import ConversionError, Session, read_text


@dataclass
class Analysis:
    file: Path | None = None
    rate: float | None = None
    crop: tuple[int, int] | None = None  # the corner from which x and y count


def read_analysis(session: Session, predictions: Path, scorer: str) -> Analysis:
    before, found, _ = predictions.stem.partition(scorer)
    stem = before + scorer if found else predictions.stem
    files = (predictions.with_name(f"{stem}{end}.pickle") for end in ("_meta", "includingmetadata"))
    file = next(filter(Path.is_file, files), None)
    if file is None:
        return Analysis()
    try:
        record = unpickle(file.read_bytes(), file)["data"]
        rate, crop = float(record.get("fps") or 0), None
        if record.get("cropping"):
            left, _, top, _ = map(int, record["cropping_parameters"])
            crop = (left, top)
    except (ConversionError, OSError, LookupError, TypeError, ValueError, AttributeError) as error:
        cause = error if isinstance(error, ConversionError) else f"{file}: it cannot be read."
        session.warn(f"{cause} The frame rate and cropping in it are not used.")
        return Analysis()
    session.claim(file)
    return Analysis(file, rate if 0 < rate < float("inf") else None, crop)


def read_edges(session: Session, predictions: Path, scorer: str) -> list[tuple[str, str]]:
    """Pairs of body parts, from the session's config.yaml of the project that the scorer names."""
    import yaml

    folders = (folder for folder in predictions.parents if folder.is_relative_to(session.root))
    for file in filter(Path.is_file, (folder / "config.yaml" for folder in folders)):
        try:
            config: Any = yaml.load(read_text(file), yaml.BaseLoader)  # every value stays text
            if not isinstance(config, dict) or f"{config.get('Task')}" not in scorer:
                continue
            edges = [(str(a), str(b)) for a, b in config.get("skeleton") or ()]
        except (ConversionError, yaml.YAMLError, TypeError, ValueError):
            session.warn(f"{file}: its skeleton cannot be read, so no edges are stored. Mend it.")
            continue
        session.claim(file)
        return edges
    return []
