"""Pages of one or more files as a movie with NWB's axes: time, x, y and perhaps z."""

from collections.abc import Sequence

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors.tiff.stack import Stack

from exp2nwb import ConversionError, LazyArray, Session


class Movie(LazyArray):
    """`pages[t, z]` numbers the pages through all of the stacks."""

    parallel = True

    def __init__(self, stacks: Sequence[Stack], pages: np.ndarray) -> None:
        self._stacks, self._pages = stacks, pages
        self._firsts = np.cumsum([0, *(stack.pages.size for stack in stacks)])
        height, width, *colours = stacks[0].frame_shape
        depth = [pages.shape[1]] if pages.shape[1] > 1 else []
        self.shape, self.dtype = (len(pages), width, height, *depth, *colours), stacks[0].dtype
        self.identity = ([stack.path for stack in stacks], pages)

    def read(self, start: int, stop: int) -> np.ndarray:
        pages = self._pages[start:stop].ravel()
        files = np.searchsorted(self._firsts, pages, side="right") - 1
        cuts = np.flatnonzero(np.diff(files)) + 1
        pieces = [
            self._stacks[file].read((run - self._firsts[file]).tolist())
            for file, run in zip(files[np.r_[0, cuts]], np.split(pages, cuts), strict=True)
        ]
        frames = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        if self._pages.shape[1] == 1:
            return frames.swapaxes(1, 2)
        return frames.reshape(stop - start, -1, *frames.shape[1:]).swapaxes(1, 3)


class Still(LazyArray):
    """The first frame of a movie."""

    parallel = True

    def __init__(self, movie: Movie) -> None:
        self._movie = self.identity = movie
        self.shape, self.dtype = movie.shape[1:], movie.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._movie.read(0, 1)[0, start:stop]


def channel_movies(session: Session, stacks: Sequence[Stack]) -> list[Movie]:
    first = stacks[0]
    for stack in stacks:
        layout = (stack.frame_shape, stack.dtype, stack.pages.shape[1:])
        if layout != (first.frame_shape, first.dtype, first.pages.shape[1:]):
            raise ConversionError(
                f"{stack.path}: its frames are {stack.frame_shape} {stack.dtype}, unlike those of "
                f"{first.path.name}, or its channels differ. List each movie under `sources`."
            )
        if stack.lost is not None and stack is not stacks[-1]:
            raise ConversionError(
                f"{stack.path}: it is cut off, so the frames of later files would be timed too "
                "early. Copy it again, or list the later files under `ignore`."
            )
    firsts = np.cumsum([0, *(stack.pages.size for stack in stacks)])
    pages = np.concatenate([stack.pages + at for stack, at in zip(stacks, firsts, strict=False)])
    if not first.is_labelled:
        planes, channels = (_options.count(session, name) or 1 for name in ("planes", "channels"))
        if stacks[-1].lost is not None and pages.size >= planes * channels:
            pages = pages[: pages.size - pages.size % (planes * channels)]
        if pages.size % (planes * channels):
            raise ConversionError(
                f"{first.path}: its {pages.size} pages do not divide into {planes} planes of "
                f"{channels} channels. Check these options, and that no file is missing."
            )
        pages = pages.reshape(-1, planes, channels)
    if len(first.frame_shape) == 3 and pages.shape[1:] != (1, 1):
        raise ConversionError(f"{first.path}: NWB has no place for planes or channels in colour.")
    if stacks[-1].lost is not None:
        stacks[-1].warn_of_cut(session, pages.size - int(firsts[-2]))
    return [Movie(stacks, pages[:, :, channel]) for channel in range(pages.shape[2])]
