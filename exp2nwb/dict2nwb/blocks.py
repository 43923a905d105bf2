"""Reading an extractor's blocks, and cutting a stream's to the lengths that chunks need."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from exp2nwb.model.casting import as_array, exact_cast
from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.model.values import Stream
from exp2nwb.schema.dtypes import stored_type
from exp2nwb.storage.fingerprint import ContentHash

Read = Callable[[], np.ndarray]


def guarded(read: Callable[[], Any]) -> Any:
    """Run an extractor's reading code; what it raises is not a failure to write."""
    try:
        return read()
    except ConversionError:
        raise
    except Exception as error:
        raise ConversionError(
            f"reading its values failed ({describe(error)}). Check the source file and its "
            "extractor; -D shows the traceback."
        ) from error


def stored(read: Read, dtype: np.dtype) -> np.ndarray:
    return exact_cast(guarded(read), dtype)


def checked_blocks(stream: Stream, seen: ContentHash | None) -> Iterator[np.ndarray]:
    blocks = guarded(lambda: iter(stream))
    while (block := guarded(lambda: next(blocks, None))) is not None:
        if seen:
            seen.add(block)
        # A generator may fill the same buffer again while we still hold it.
        yield block.copy() if block.dtype.kind in "biufV" else as_array(block)


class Cutter:
    """Cuts blocks of any length into the lengths asked for, until one needs a wider type."""

    def __init__(self, blocks: Iterator[np.ndarray], least: np.dtype | None) -> None:
        self._blocks = blocks
        first = np.empty(0)
        for first in blocks:
            if len(first):
                break
        self.dtype, self.row_shape = stored_type(first.dtype, least), first.shape[1:]
        self._held = [exact_cast(first, self.dtype)]
        self.wider: np.ndarray | None = None

    def take(self, rows: int) -> np.ndarray:
        count = sum(map(len, self._held))
        while count < rows and self.wider is None:
            block = next(self._blocks, None)
            if block is None:
                break
            if len(block):
                count += self._hold(block)
        joined = self._held[0] if len(self._held) == 1 else np.concatenate(self._held)
        self._held = [joined[rows:]]
        return joined[:rows]

    def _hold(self, block: np.ndarray) -> int:
        if block.shape[1:] != self.row_shape:
            raise ConversionError(
                f"a block has rows of shape {block.shape[1:]}, after rows of {self.row_shape}. "
                "Blocks may differ only in their first axis."
            )
        try:
            self._held.append(exact_cast(block, self.dtype))
        except ConversionError:
            is_numbers = {block.dtype.kind, self.dtype.kind} <= set("biuf")
            if not is_numbers or np.result_type(block.dtype, self.dtype) == self.dtype:
                raise
            self.wider = block
            return 0
        return len(block)
