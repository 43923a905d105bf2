"""Speed and accuracy of matching pulses. Run: python benchmarks/sync.py"""

import sys
import time

import numpy as np

from exp2nwb.exp2dict.sync.matching import Hint, match

MOST_SECONDS, MOST_ERROR = 2.0, 2e-4


def measure(name: str, steps: np.ndarray, hint: Hint | None = None) -> bool:
    """With 0.1 ms of jitter and a tenth of the pulses lost on each side, and 100 ppm of drift."""
    rng = np.random.default_rng(1)
    truth = np.cumsum(steps)
    own = (truth - 123.456) / 1.0001
    trains = [
        np.unique((times + rng.normal(0, 1e-4, len(times)))[rng.random(len(times)) > 0.1])
        for times in (own, truth)
    ]
    began = time.perf_counter()
    found = match(trains[0], trains[1], hint)
    seconds = time.perf_counter() - began
    error = float(np.abs(found.clock(own) - truth).max())
    print(
        f"{name}: {len(found.own):,} matched in {seconds:.2f} s, worst error {error * 1e3:.3f} ms"
    )
    return seconds < MOST_SECONDS and error < MOST_ERROR


def main() -> None:
    rng = np.random.default_rng(0)
    met = [
        measure("an hour at about 1 Hz", rng.uniform(0.5, 1.5, 3600)),
        measure("100,000 at about 1 Hz", rng.uniform(0.5, 1.5, 100_000)),
        measure("100,000 in an hour", 0.002 + rng.exponential(0.034, 100_000)),
        measure("100,000 regular, with offset", np.ones(100_000), Hint(123.3)),
    ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
