"""Copying a dataset between files without decompressing it."""

from collections.abc import Callable

import h5py

_CHUNK_BY_CHUNK_FROM = 1 << 26


def copy_dataset(
    source: h5py.Dataset, out: h5py.Group, name: str, advance: Callable[[int], None]
) -> h5py.Dataset:
    """Copy the values but no attributes. A long copy shows progress and heeds Ctrl-C."""
    size = source.id.get_storage_size()
    if not source.chunks or source.dtype.hasobject or size < _CHUNK_BY_CHUNK_FROM:
        out.copy(source, name, without_attrs=True)
        advance(size)
        return out[name]
    corners: list[tuple[int, ...]] = []
    source.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
    target = create_like(source, out, name)
    for corner in corners:
        mask, data = source.id.read_direct_chunk(corner)
        target.id.write_direct_chunk(corner, data, mask)
        advance(len(data))
    return target


def create_like(source: h5py.Dataset, out: h5py.Group, name: str) -> h5py.Dataset:
    """An empty dataset with the same type, shape, chunks and filters."""
    kind, space = source.id.get_type().copy(), source.id.get_space()
    created = h5py.h5d.create(out.id, None, kind, space, source.id.get_create_plist())
    out[name] = h5py.Dataset(created)
    return out[name]
