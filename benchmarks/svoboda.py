"""Full-size Svoboda-lab sessions, beside loading their MAT file and importing pynwb."""

import argparse
import sys
from pathlib import Path

from measure import HERE, environment, measure, median, report

LOAD = "import sys, pynwb, scipy.io; scipy.io.loadmat(sys.argv[1])"


def session(kind: str, folder: Path) -> Path:
    sys.path.append(str(HERE.parent / "examples"))
    import svoboda_sessions as sessions

    if made := sorted(folder.glob("[da]*.mat")):
        return made[0]
    if kind == "alm":
        return sessions.save_alm(folder, *sessions.alm(400, 100_000, units=30, spikes=10_000))
    return sessions.save_ssc(folder, sessions.ssc(400, (3, 3), 334, frames=55, shape=(512, 512)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=HERE / "work")
    work = parser.parse_args().work.resolve()
    work.mkdir(parents=True, exist_ok=True)
    python, results = environment(work / "ours", f"{HERE.parent}[matlab]"), {}
    for kind in ("alm", "ssc"):
        file, output, loads, conversions = session(kind, work / kind), work / "ours.nwb", [], []
        for _ in range(3):
            output.unlink(missing_ok=True)
            loads.append(measure([python, "-c", LOAD, file], work))
            conversions.append(measure([python, "-m", "exp2nwb", file, "-o", output], work))
        load, own = median(loads), median(conversions)
        results[f"{kind}, {file.stat().st_size / 1e6:.0f} MB"] = {
            "load and import": str(load),
            "exp2nwb": str(own),
            "time": f"{own.seconds / load.seconds:.2f}x",
            "memory": f"{own.megabytes / load.megabytes:.2f}x",
        }
    report(results, work / "svoboda.json")


if __name__ == "__main__":
    main()
