"""Write a generated two-photon session: TIFF files, an ImageJ ROI set and a table of trials.

    python calcium_session.py session
    exp2nwb session -o session.nwb
    exp2nwb analyze calcium session.nwb -o traces.nwb
    exp2nwb analyze peri-event traces.nwb -O align=tone_time -O by=tone -o responses.nwb

A third of the cells answer the low tone, a third the high tone, and the rest neither. The tests
and benchmarks use `Tissue` too, as its truth is known.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import roifile
import tifffile
from scipy import fft, ndimage, signal

RATE = 15.0  # frames a second
DARK, GAIN = 200, 8  # the digitiser's offset, and its counts for a photon
_MARGIN = 24
METADATA = f"""\
session_start_time: 2024-05-31T14:30:00-04:00
session_description: Generated responses to two tones
general:
  subject: {{subject_id: m7, species: Mus musculus, sex: F, age: P90D}}
sources:
  - {{extractor: tiff, path: movie, rate: {RATE}, name: movie}}
  - {{extractor: table, path: trials.csv, into: intervals.trials}}
"""


@dataclass
class Tissue:
    """Cells with dim nuclei in uneven neuropil, crossed by a dark vessel. Axes are x, then y."""

    seed: int
    size: int = 128
    cells: int = 18
    diameter: float = 12
    photons: float = 20  # in a cell's pixel in a frame, at rest

    def __post_init__(self) -> None:
        self.random = random = np.random.default_rng(self.seed)
        x, y = np.indices((self.size + 2 * _MARGIN,) * 2) - _MARGIN
        from_vessel = np.abs(y - 0.3 * x - random.uniform(0.2, 0.5) * self.size)
        texture = ndimage.gaussian_filter(random.normal(size=x.shape), 2.5)
        lumen = np.clip((from_vessel - 0.02 * self.size) / 2, 0, 1)
        self.neuropil = 0.4 * np.exp(0.25 * texture / texture.std()) * lumen
        self.centres, self.radii = self._place(from_vessel)
        self.shapes, self.masks = [], []
        for centre, radius in zip(self.centres, self.radii, strict=True):
            corner = (centre - radius).astype(int) + _MARGIN - 3
            box = tuple(slice(at, at + int(2 * radius) + 8) for at in corner)
            away = np.hypot(x[box] - centre[0], y[box] - centre[1])
            body = ndimage.gaussian_filter((away <= radius).astype(float), 0.6)
            glow = random.uniform(0.8, 1.4) * (1 - 0.5 * np.exp(-((away / radius * 2.2) ** 4)))
            self.neuropil[box] *= 1 - body
            self.shapes.append((box, body * glow))
            self.masks.append((x[box][away <= radius], y[box][away <= radius]))

    def _place(self, from_vessel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centres, edge = np.empty((0, 2)), 0.6 * self.diameter + 6
        for centre in self.random.uniform(edge, self.size - edge, (200 * self.cells, 2)):
            is_clear = from_vessel[*centre.astype(int) + _MARGIN] > 0.02 * self.size + edge - 4
            is_apart = (np.hypot(*(centres - centre).T) > 1.2 * self.diameter + 1).all()
            if is_clear and is_apart and len(centres) < self.cells:
                centres = np.vstack([centres, centre])
        self.cells = len(centres)
        return centres, self.random.uniform(0.4, 0.6, self.cells) * self.diameter

    def activity(self, spikes: np.ndarray) -> np.ndarray:
        """The true ΔF/F of spikes by frame and cell."""
        return signal.lfilter([1], [1, -np.exp(-1 / (0.7 * RATE))], spikes, axis=0)

    def spontaneous(self, frames: int, rate: float = 0.15) -> np.ndarray:
        """Spikes of about 80% ΔF/F, at least two for each cell."""
        fired = self.random.random((frames, self.cells)) < rate / RATE
        fired[self.random.integers(0, frames, (2, self.cells)), np.arange(self.cells)] = True
        return fired * self.random.uniform(0.5, 1.1, fired.shape)

    def wander(self, frames: int, most: float = 10) -> np.ndarray:
        """Drift and jolts around the resting place, of up to `most` pixels along each axis."""
        drift = ndimage.gaussian_filter1d(self.random.normal(size=(frames, 2)), 8, axis=0)
        shifts = drift / drift.std() + self.random.normal(size=(frames, 2))
        shifts -= np.median(shifts, axis=0)
        return shifts * most / np.abs(shifts).max(axis=0)

    def frames(
        self, activity: np.ndarray, shifts: np.ndarray, line_shift: float = 0
    ) -> Iterator[np.ndarray]:
        """With photon noise. The whole tissue is moved, exactly, before the frame is cut out."""
        size = len(self.neuropil)
        along_x, along_y = (
            -2j * np.pi * fft.fftfreq(size)[:, None],
            -2j * np.pi * fft.rfftfreq(size),
        )
        swell = ndimage.gaussian_filter1d(self.random.normal(size=len(activity)), 5)
        seen = slice(_MARGIN, _MARGIN + self.size)
        for changes, (dx, dy), level in zip(activity, shifts, 1 + 0.2 * swell, strict=True):
            scene = self.neuropil * level
            for (box, shape), change in zip(self.shapes, changes, strict=True):
                scene[box] += shape * (1 + change)
            spectrum = fft.rfft2(scene) * np.exp(along_x * dx) * np.exp(along_y * dy)
            light = fft.irfft2(spectrum, scene.shape)[seen, seen]
            if line_shift:
                late = fft.irfft2(spectrum * np.exp(along_x * line_shift), scene.shape)
                light[:, 1::2] = late[seen, seen][:, 1::2]
            photons = self.random.poisson(np.maximum(light, 0) * self.photons)
            yield (DARK + GAIN * photons).astype(np.uint16)

    def write_rois(self, file: Path) -> None:
        """As ImageJ's polygons, in which a pixel's middle is at a half."""
        angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
        outlines = [
            roifile.ImagejRoi.frompoints(centre + 0.5 + radius * circle, name=f"cell{number}")
            for number, (centre, radius) in enumerate(zip(self.centres, self.radii, strict=True))
        ]
        roifile.roiwrite(file, outlines, mode="w")


def write_session(folder: Path, trials: int = 20) -> None:
    tissue, frames = Tissue(seed=0, size=96, cells=12), int(trials * 5 * RATE)
    spikes = tissue.spontaneous(frames, rate=0.02)
    rows = ["start_time,stop_time,tone_time,tone"]
    for trial, tone in enumerate(tissue.random.permutation(trials) % 2):
        spikes[int((5 * trial + 1.5) * RATE) + 1, tone::3] += tissue.random.uniform(0.8, 1.2)
        rows.append(f"{5 * trial},{5 * trial + 4.8},{5 * trial + 1.5},{('low', 'high')[tone]}")
    movie = np.array(list(tissue.frames(tissue.activity(spikes), tissue.wander(frames, 4))))
    (folder / "movie").mkdir(parents=True)
    for number, stack in enumerate(np.array_split(movie, 3), 1):
        tifffile.imwrite(folder / f"movie/scan_{number}.tif", stack.transpose(0, 2, 1))
    tissue.write_rois(folder / "RoiSet.zip")
    (folder / "trials.csv").write_text("\n".join(rows) + "\n")
    (folder / "exp2nwb.yaml").write_text(METADATA)


if __name__ == "__main__":
    write_session(Path(sys.argv[1] if sys.argv[1:] else "session"))
