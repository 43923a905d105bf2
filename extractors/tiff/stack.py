"""One TIFF file: how its pages are arranged, and where their pixels lie."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from exp2nwb import ConversionError, FileArray

_MOST_CHANNELS = 4
_SECONDS = {"sec": 1.0, "s": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "min": 60.0}


class _Complaints(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.damage: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if any(word in message for word in ("page offset", "corrupted", "invalid offset")):
            self.damage.append(message.rpartition("> ")[2])


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """tifffile only logs a broken chain of pages, and gives those before the break."""
    import tifffile

    complaints = _Complaints()
    tifffile.logger().addHandler(complaints)
    try:
        with tifffile.TiffFile(path, _multifile=False, is_scanimage=False) as tiff:
            yield tiff
        if complaints.damage:
            raise ValueError(complaints.damage[0])
    except ConversionError:
        raise
    except Exception as error:
        if "imagecodecs" in str(error):
            raise ConversionError(
                f'{path}: its compression needs imagecodecs. Run: pip install "imagecodecs" '
                "(the extra `codecs`)."
            ) from error
        raise ConversionError(
            f"{path}: this is not a whole TIFF file; it may be truncated ({error}). Copy it again, "
            "or list it under `ignore`."
        ) from error
    finally:
        tifffile.logger().removeHandler(complaints)


class Stack:
    """`pages[t, z, c]` is the number of the page that holds a time, plane and channel."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.interval: float | None = None
        self.is_labelled = False  # whether the file itself tells planes and channels apart
        with _opened(path) as tiff:
            first = tiff.pages.first
            self._planar = first.axes.startswith("S")
            self._page_shape: tuple[int, ...] = first.shape
            self.frame_shape = (*first.shape[1:], first.shape[0]) if self._planar else first.shape
            self.dtype = np.dtype(first.dtype).newbyteorder("=")
            self._stored_dtype = np.dtype(first.dtype).newbyteorder(tiff.byteorder)
            self._offsets = self._locate(tiff, first)
            count = len(tiff.pages) if self._offsets is None else len(self._offsets)
            self.pages = self._arrange(tiff, count)
            if self._offsets is None:
                first.asarray()  # a missing codec is better found now

    def _locate(self, tiff: Any, first: Any) -> np.ndarray | None:
        """Each page's place in the file, if pixels are stored just as they are."""
        size, count = tiff.filehandle.size, (tiff.imagej_metadata or {}).get("images", 1)
        if tiff.is_shaped and first.is_final and "truncated" in first.description:
            count = tiff.series[0].size // first.size
        if len(tiff.pages) == 1 and count > 1 and first.is_contiguous:
            # ImageJ describes only the first page of a file over 4 GB.
            offsets = first.dataoffsets[0] + first.nbytes * np.arange(count)
            ends, is_plain = offsets + first.nbytes, True
        else:
            places = [self._place(page, first) for page in self._each_page(tiff)]
            offsets, ends, plain = (np.array(column) for column in zip(*places, strict=True))
            is_plain = bool(plain.all()) and first.predictor == 1 and first.fillorder == 1
        if ends.max() > size:
            raise ValueError(f"its pixels reach byte {ends.max():,} of {size:,}")
        return offsets if is_plain else None

    def _each_page(self, tiff: Any) -> Iterator[Any]:
        tiff.pages.cache = False
        return (tiff.pages[index] for index in range(len(tiff.pages)))

    def _place(self, page: Any, first: Any) -> tuple[int, int, bool]:
        if (page.shape, page.dtype) != (first.shape, first.dtype):
            raise ConversionError(
                f"{self.path}: page {page.index + 1} is {page.shape} {page.dtype}, but the first "
                f"is {first.shape} {first.dtype}. A movie's frames must be alike; split the file."
            )
        end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
        return page.dataoffsets[0], end, bool(page.is_contiguous)

    def _arrange(self, tiff: Any, count: int) -> np.ndarray:
        pages = np.arange(count)
        if count == 1 or not (tiff.is_imagej or tiff.is_ome or tiff.is_shaped):
            return pages.reshape(count, 1, 1)
        if imagej := tiff.imagej_metadata:
            unit = _SECONDS.get(str(imagej.get("tunit", "sec")).lower())
            self.interval = unit * imagej["finterval"] if unit and imagej.get("finterval") else None
        if tiff.is_shaped and not tiff.is_ome and tiff.pages.first.description.count(",") < 2:
            return pages.reshape(count, 1, 1)
        series = tiff.series[0]
        leading = series.ndim - len(self._page_shape)
        axes, shape = series.axes[:leading], series.shape[:leading]
        # ImageJ calls the frames of a plain stack slices, and tifffile calls them channels.
        is_plain = len(axes) < 2 and (axes != "C" or count > _MOST_CHANNELS)
        if prod(shape) != count or is_plain:
            return pages.reshape(count, 1, 1)
        if not set(axes) <= set("TZC") or len(set(axes)) < len(axes):
            return pages.reshape(count, 1, 1)
        axes = axes if "T" in axes else axes.replace("Z", "T")
        absent = [axis for axis in "TZC" if axis not in axes]
        order = [(axes + "".join(absent)).index(axis) for axis in "TZC"]
        self.is_labelled = True
        return pages.reshape(*shape, *[1] * len(absent)).transpose(order)

    def read(self, pages: Sequence[int]) -> np.ndarray:
        """Pages by rows by columns, and by colour if there is any."""
        if self._offsets is None:
            with _opened(self.path) as tiff:
                block = np.stack([tiff.pages[page].asarray(maxworkers=1) for page in pages])
        else:
            offsets = self._offsets[pages]
            size = prod(self._page_shape) * self.dtype.itemsize
            runs = np.split(offsets, np.flatnonzero(np.diff(offsets) != size) + 1)
            pieces = [
                FileArray(
                    self.path, self._stored_dtype, (len(run), *self._page_shape), int(run[0])
                )[:]
                for run in runs
            ]
            block = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        return np.moveaxis(block, 1, -1) if self._planar else block
