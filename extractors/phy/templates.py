"""Each unit's template. A merged or split unit has the mean of its spikes' templates."""

import numpy as np
from exp2nwb.extractors.phy.folder import SorterFolder
from exp2nwb.extractors.phy.spikes import Spikes

from exp2nwb import ConversionError, LazyArray

_UNITS_AT_ONCE = 8
_MOST_BYTES_KEPT = 130_000_000  # finding the peaks and writing both need the templates


class Templates(LazyArray):
    """Units by samples by channels, with the whitening undone."""

    parallel = True

    def __init__(self, folder: SorterFolder, spikes: Spikes) -> None:
        self._stored = folder.array("templates.npy")
        if len(self._stored.shape) != 3:
            raise ConversionError(f"{folder.path / 'templates.npy'}: it needs three axes.")
        self._sparse = self._sparse_channels(folder)
        width = self._stored.shape[2] if self._sparse is None else int(self._sparse.max()) + 1
        self.channels = np.arange(width)
        if folder.has("channel_map.npy"):
            expected = width if self._sparse is None else None
            self.channels = np.asarray(folder.vector("channel_map.npy", expected), np.int64)
        self._unwhiten = None
        if folder.has("whitening_mat_inv.npy"):
            self._unwhiten = np.asarray(folder.array("whitening_mat_inv.npy"), np.float32)
            if self._unwhiten.shape != (len(self.channels),) * 2:
                raise ConversionError(
                    f"{folder.path}: whitening_mat_inv.npy has the shape {self._unwhiten.shape} "
                    f"for {len(self.channels)} channels. Use the files of one sorting."
                )
        self._kept: dict[int, np.ndarray] = {}
        self._mix = self._mixtures(folder, spikes)
        self.shape = (len(spikes.ids), self._stored.shape[1], len(self.channels))
        self.dtype = np.dtype(np.float32)
        self.identity = (self._stored, self._sparse, self._unwhiten, *self._mix)

    def _sparse_channels(self, folder: SorterFolder) -> np.ndarray | None:
        """Kilosort's index lists every channel; other exporters keep a few for each template."""
        for name in ("template_ind.npy", "templates_ind.npy"):
            if folder.has(name):
                index = np.asarray(folder.array(name)).astype(np.int64)
                fits = index.shape == (self._stored.shape[0], self._stored.shape[2])
                if fits and not (index == np.arange(index.shape[1])).all():
                    return index
        return None

    def _mixtures(self, folder: SorterFolder, spikes: Spikes) -> tuple[np.ndarray, ...]:
        """Rows of units, the templates that their spikes matched, and each one's share."""
        count = self._stored.shape[0]
        name = "spike_templates.npy" if folder.has("spike_templates.npy") else "spike_clusters.npy"
        matched = folder.vector(name, spikes.total)
        own = np.diff(spikes.ends, prepend=0)
        keys, tallies = [], []
        pairs = zip(spikes.blocks(spikes.clusters), spikes.blocks(matched), strict=True)
        for (_, labels), (_, templates) in pairs:
            if templates.min() < 0 or templates.max() >= count:
                raise ConversionError(
                    f"{folder.path / name}: it names template {templates.max()}, but templates.npy "
                    f"has {count}. Use the files of one sorting, or set -O templates=false."
                )
            # Only curation gives a spike a cluster other than its template.
            moved = np.flatnonzero(labels != templates)
            rows = spikes.rows(labels[moved]).astype(np.int64)
            own -= np.bincount(rows, minlength=len(own))
            found, tally = np.unique(
                rows * count + templates[moved].astype(np.int64), return_counts=True
            )
            keys.append(found)
            tallies.append(tally)
        kept = np.flatnonzero(own)
        unique, inverse = np.unique(
            np.concatenate([*keys, kept * count + spikes.ids[kept]]), return_inverse=True
        )
        totals = np.bincount(inverse, np.concatenate([*tallies, own[kept]]))
        rows = unique // count
        return rows, unique % count, totals / np.diff(spikes.ends, prepend=0)[rows]

    def read(self, start: int, stop: int) -> np.ndarray:
        first = start // _UNITS_AT_ONCE * _UNITS_AT_ONCE
        groups = [self._group(at) for at in range(first, stop, _UNITS_AT_ONCE)]
        return np.concatenate(groups)[start - first : stop - first]

    def _group(self, start: int) -> np.ndarray:
        """Units are always computed in the same groups, so that rounding is always the same."""
        if (group := self._kept.get(start)) is None:
            group = self._compute(start, min(start + _UNITS_AT_ONCE, len(self)))
            if len(self._kept) * group.nbytes < _MOST_BYTES_KEPT:
                self._kept[start] = group
        return group

    def _compute(self, start: int, stop: int) -> np.ndarray:
        block = np.zeros((stop - start, *self.shape[1:]), np.float32)
        low, high = np.searchsorted(self._mix[0], (start, stop))
        for row, index, share in zip(
            *(column[low:high].tolist() for column in self._mix), strict=True
        ):
            template = self._stored[index] * np.float32(share)
            template[np.isnan(template)] = 0  # Kilosort marks unused templates so
            if self._sparse is None:
                block[row - start] += template
            else:
                used = self._sparse[index] >= 0
                block[row - start][:, self._sparse[index][used]] += template[:, used]
        if self._unwhiten is None:
            return block
        # Most templates are zero on most channels.
        used = np.flatnonzero(block.any(axis=(0, 1)))
        flat = block.reshape(-1, block.shape[2])
        return (flat[:, used] @ self._unwhiten[used]).reshape(block.shape)

    def peaks(self) -> tuple[np.ndarray, np.ndarray]:
        """For each unit, the channel where its template is largest, and the template there."""
        peaks, waveforms = [], []
        for start in range(0, len(self), _UNITS_AT_ONCE):
            block = self._group(start)
            peaks.append(np.ptp(block, axis=1).argmax(axis=1))
            waveforms.append(block[np.arange(len(block)), :, peaks[-1]])
        return np.concatenate(peaks), np.concatenate(waveforms)
