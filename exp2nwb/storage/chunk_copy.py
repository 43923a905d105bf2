"""Copying a dataset between files without decompressing it."""

from collections.abc import Callable

import h5py

from exp2nwb.storage.checksums import ChunkHash, has_plain_chunks, stored_chunks

_STANDARD_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}


def copy_dataset(
    source: h5py.Dataset, out: h5py.Group, name: str, advance: Callable[[int], None]
) -> str | None:
    """Copy the values but no attributes. For chunks, return the checksum of what was copied."""
    if not has_plain_chunks(source):
        out.copy(source, name, without_attrs=True)
        advance(source.id.get_storage_size())
        return None
    # Chunk by chunk, a long copy shows progress and heeds Ctrl-C.
    kind, space = source.id.get_type().copy(), source.id.get_space()
    target = h5py.h5d.create(out.id, None, kind, space, source.id.get_create_plist())
    out[name] = h5py.Dataset(target)
    checksum = ChunkHash()
    for corner, mask, data in stored_chunks(source):
        target.write_direct_chunk(corner, data, mask)
        checksum.add(data)
        advance(len(data))
    return checksum.hexdigest()


def needs_no_plugin(dataset: h5py.Dataset) -> bool:
    settings = dataset.id.get_create_plist()
    return all(
        settings.get_filter(i)[0] in _STANDARD_FILTERS for i in range(settings.get_nfilters())
    )
