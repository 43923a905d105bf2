"""Fingerprints: equal only if what would be written is equal."""

from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any

import h5py
import numpy as np
import xxhash

from exp2nwb.model.arrays import blocks_of, is_lazy
from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.model.tree import Dataset, Group, SoftLink
from exp2nwb.storage.file_state import file_state

_MOST_FILES_SAMPLED = 64


class ContentHash:
    """A hash of rows that does not depend on how they were cut into blocks."""

    def __init__(self) -> None:
        self._hash = xxhash.xxh3_128()
        self._layout: tuple[Any, ...] = ()

    def add(self, block: np.ndarray) -> None:
        layout = (str(block.dtype), block.shape[1:])
        if block.size and layout != self._layout:
            self._layout = layout
            self._hash.update(repr(layout).encode())
        if block.dtype.hasobject:
            self._hash.update("".join(map(repr, block.reshape(-1).tolist())).encode())
        elif block.size:
            self._hash.update(np.ascontiguousarray(block).reshape(-1).view(np.uint8).data)

    def hexdigest(self) -> str:
        return self._hash.hexdigest()


def _identity(value: Any) -> Any:
    """What a lazy value is made from, or None if only its content can tell."""
    if isinstance(value, np.memmap):
        whole = value
        while isinstance(whole.base, np.memmap):
            whole = whole.base
        if value.mode != "r" or value.filename is None:
            return None
        start = whole.offset + value.ctypes.data - whole.ctypes.data
        return (Path(value.filename), start, value.strides)
    if isinstance(value, h5py.Dataset):
        is_plain = value.file.mode == "r" and not value.is_virtual and not value.external
        file = Path(value.file.filename)
        return (file, value.name) if is_plain and file.is_file() else None
    return getattr(value, "identity", None)


def _ingredients(value: Any) -> Iterator[Any]:
    """The plain things that a value comes down to; a lazy one among them has no identity."""
    if isinstance(value, list | tuple):
        yield len(value)
        for item in value:
            yield from _ingredients(item)
    elif is_lazy(value) and (identity := _identity(value)) is not None:
        yield repr((getattr(value, "shape", None), str(getattr(value, "dtype", None))))
        yield from _ingredients(identity)
    else:
        yield value


def is_anonymous(value: Any) -> bool:
    return any(map(is_lazy, _ingredients(value)))


def source_files(value: Any) -> list[Path]:
    return [Path(item) for item in _ingredients(value) if isinstance(item, PurePath)]


class Fingerprinter:
    """`salt` stands for the code and options behind the lazy values."""

    def __init__(self, salt: str = "") -> None:
        self.salt = salt
        self._contents: dict[int, tuple[Any, str]] = {}  # holding the value keeps its id its own

    def of_tree(self, root: Group, *extra: Any) -> str:
        digest = xxhash.xxh3_128(repr(extra).encode())
        for key, node in sorted(root.walk(), key=lambda item: item[0]):
            about: list[Any] = [key, type(node).__name__, node.type, node.namespace]
            about += [(name, self.of_value(node.attrs[name])) for name in sorted(node.attrs)]
            if isinstance(node, Dataset):
                about += [node.references, self.of_dataset(node)]
            elif isinstance(node, SoftLink):
                about += [node.target, node.form]
            digest.update(repr(about).encode())
        return digest.hexdigest()

    def of_dataset(self, dataset: Dataset) -> str:
        return f"{dataset.dtype}:{self.of_value(dataset.value)}"

    def of_value(self, value: Any) -> str:
        if is_anonymous(value):
            return self._content(value)
        if isinstance(value, Dataset):
            return self.of_dataset(value)
        digest = xxhash.xxh3_128((self.salt if is_lazy(value) else "").encode())
        files = 0
        for item in _ingredients(value):
            if isinstance(item, PurePath):
                files += 1
                item = _state(Path(item), sample=files <= _MOST_FILES_SAMPLED)
            elif isinstance(item, np.ndarray):
                item = (item.shape, str(item.dtype), self._content(item))
            digest.update(repr(item).encode())
        return digest.hexdigest()

    def _content(self, value: Any) -> str:
        if id(value) not in self._contents:
            content = ContentHash()
            for block in blocks_of(value) if getattr(value, "shape", True) else [value[None]]:
                content.add(block)
            self.remember(value, content)
        return self._contents[id(value)][1]

    def remember(self, value: Any, content: ContentHash) -> None:
        self._contents[id(value)] = (value, content.hexdigest())


def _state(path: Path, sample: bool) -> str:
    try:
        return file_state(path, sample)
    except OSError as error:
        raise ConversionError(f"{describe(error)}. Check that its drive is connected.") from error
