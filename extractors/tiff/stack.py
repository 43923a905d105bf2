"""One TIFF file: how its pages are arranged, and where their pixels lie."""

import itertools
import json
import logging
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from exp2nwb import ConversionError, FileArray, Session

_MOST_CHANNELS = 4
_SECONDS = {"sec": 1.0, "s": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "min": 60.0}


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import tifffile

    # tifffile logs a broken chain of pages. We find that ourselves, and say what it costs.
    quiet = logging.NullHandler()
    tifffile.logger().addHandler(quiet)
    try:
        with tifffile.TiffFile(path, _multifile=False, is_scanimage=False) as tiff:
            yield tiff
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
        tifffile.logger().removeHandler(quiet)


def _chain_ends(tiff: Any, page: Any) -> bool:
    """Whether the page says that it is the last."""
    layout, file = tiff.tiff, tiff.filehandle
    file.seek(page.offset)
    (tags,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    file.seek(page.offset + layout.tagnosize + tags * layout.tagsize)
    return bool(file.read(layout.offsetsize) == bytes(layout.offsetsize))


class Stack:
    """`pages[t, z, c]` is the number of the page that holds a time, plane and channel."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.interval: float | None = None
        self.is_labelled = False  # whether the file itself tells planes and channels apart
        self.lost: int | None = None  # if it is cut off: the bytes after its last whole page
        with _opened(path) as tiff:
            first = tiff.pages.first
            self._planar = first.axes.startswith("S")
            self._page_shape: tuple[int, ...] = first.shape
            self.frame_shape = (*first.shape[1:], first.shape[0]) if self._planar else first.shape
            self.dtype = np.dtype(first.dtype).newbyteorder("=")
            self._stored_dtype = np.dtype(first.dtype).newbyteorder(tiff.byteorder)
            self._page_bytes: int = first.nbytes
            self._promised = self._stated_count(tiff, first)
            offsets, is_plain = self._locate(tiff, first)
            self._offsets, self._count = offsets if is_plain else None, len(offsets)
            arrange = self._arrange if self.lost is None else self._arrange_rest
            self.pages = arrange(tiff, self._count)
            if self._offsets is None:
                first.asarray()  # a missing codec is better found now

    def _stated_count(self, tiff: Any, first: Any) -> int:
        if (first.shaped_description or "").startswith("{"):
            return int(prod(json.loads(first.shaped_description)["shape"]) // first.size)
        return int((tiff.imagej_metadata or {}).get("images", 1))

    def _locate(self, tiff: Any, first: Any) -> tuple[np.ndarray, bool]:
        """Each whole page's place in the file, and whether pixels are stored just as they are."""
        size, places, last = tiff.filehandle.size, [], first
        for page in self._each_page(tiff):
            place = self._place(page, first)
            if place[1] > size:
                break
            places.append(place)
            self._see(page)
            last = page
        if not places:
            raise ValueError("not even its first frame is whole")
        offsets, ends, plain = (np.array(column) for column in zip(*places, strict=True))
        is_plain = bool(plain.all()) and first.predictor == 1 and first.fillorder == 1
        is_whole = _chain_ends(tiff, last)
        # ImageJ and tifffile write all pixels in one run, and describe later pages last or never.
        if len(places) > 1:  # a whole chain wins over a count copied from a longer movie
            in_one_run = not is_whole and bool((np.diff(offsets) == first.nbytes).all())
        else:
            in_one_run = is_whole or self._next_page(tiff) >= self._run_end(offsets[0])
        if self._promised > len(places) and is_plain and in_one_run:
            count = min(self._promised, (size - offsets[0]) // first.nbytes)
            offsets = offsets[0] + first.nbytes * np.arange(count)
            ends, is_whole = offsets + first.nbytes, count == self._promised
        if not is_whole:
            self.lost = size - int(ends.max())
        return offsets, is_plain

    def _run_end(self, start: int) -> int:
        return int(start) + self._promised * self._page_bytes

    def _next_page(self, tiff: Any) -> int:
        layout, first = tiff.tiff, tiff.pages.first
        tiff.filehandle.seek(first.offset + layout.tagnosize + len(first.tags) * layout.tagsize)
        return int(struct.unpack(layout.offsetformat, tiff.filehandle.read(layout.offsetsize))[0])

    def _see(self, page: Any) -> None:
        """For a subclass that wants more of each page than its pixels."""

    def _each_page(self, tiff: Any) -> Iterator[Any]:
        """Up to the first that cannot be read, which then shows as a chain without an end."""
        tiff.pages.cache = False
        for index in itertools.count():
            try:
                page = tiff.pages[index]
            except Exception:
                return
            if not page.shape or len(page.dataoffsets) != prod(page.chunked):
                return
            yield page

    def warn_of_cut(self, session: Session, used: int) -> None:
        """`used` is how many of its pages are converted."""
        lost = (self.lost or 0) + (self._count - used) * self._page_bytes
        of = f" of {self._promised}" if self._promised > used else ""
        session.warn(
            f"{self.path}: it is cut off. Its first {used}{of} pages are converted; the "
            f"{lost:,} bytes after them ({lost / self._page_bytes:.2f} pages) are lost, with all "
            "that followed. If a whole copy exists, convert that."
        )

    def _arrange_rest(self, tiff: Any, count: int) -> np.ndarray:
        """Of a file that is cut off. Only ImageJ's order of pages is the same in every file."""
        text, imagej = tiff.pages.first.description, tiff.imagej_metadata or {}
        self._read_interval(tiff)
        is_ome_stack = tiff.is_ome and re.search(r'Size[CZ]="(?!1")', text)
        if is_ome_stack or (tiff.is_shaped and re.search(r'"axes": "\w*[CZ]', text)):
            raise ValueError("the order of its planes and channels cannot be checked")
        channels, planes, frames = (imagej.get(n, 1) for n in ("channels", "slices", "frames"))
        planes = planes if frames > 1 else 1
        if planes * channels == 1 or (channels == self._promised and channels > _MOST_CHANNELS):
            return np.arange(count).reshape(count, 1, 1)
        if count < planes * channels:
            raise ValueError("not even its first frame is whole")
        self.is_labelled = True
        return np.arange(count - count % (planes * channels)).reshape(-1, planes, channels)

    def _read_interval(self, tiff: Any) -> None:
        if imagej := tiff.imagej_metadata:
            unit = _SECONDS.get(str(imagej.get("tunit", "sec")).lower())
            self.interval = unit * imagej["finterval"] if unit and imagej.get("finterval") else None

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
        self._read_interval(tiff)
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
