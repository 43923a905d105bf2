"""How quickly the review page draws, in a real Chromium, and the report; and their memory.

    python benchmarks/view.py WORK [--file SESSION.nwb] [CASE ...]

WORK is a scratch folder. A time ends when the browser has painted, and starts at the command or
at the user's action. The browser is already running, as a user's is.
"""

import argparse
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import inputs
import numpy as np
import psutil
from measure import measure, median, report
from playwright.sync_api import Browser, Page, sync_playwright

import exp2nwb

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
START = {"session_start_time": "2024-05-06T10:00:00-04:00"}
TRACE = "[aria-label=Trace]"
# Do something, and wait until `changed` gives a new value and that has been painted.
TIMED = """async (card) => {
  const host = document.querySelector(card), state = () => { CHANGED };
  const frame = () => new Promise(requestAnimationFrame);
  const before = state(), began = performance.now();
  ACTION;
  while (state() === before) await frame();
  await frame();
  await new Promise((done) => setTimeout(done));
  return (performance.now() - began) / 1000;
}"""
DRAWN = "return host?.querySelector('.plot')?.dataset.drawn"
ROWS = "return host.querySelector('tbody').textContent"


def session(work: Path) -> Path:
    """The 2.8 GB SpikeGLX session."""
    if not (work / "spikeglx").exists():
        inputs.spikeglx(work / "spikeglx", 120)
    file = work / "spikeglx.nwb"
    if not file.exists():
        exp2nwb.convert(
            work / "spikeglx",
            output=file,
            project=work / "parts",
            set=START | {"timezone": "America/New_York"},
        )
    return file


def written(file: Path, make: Callable[[np.random.Generator], dict[str, object]]) -> Path:
    if not file.exists():
        exp2nwb.write_part("all", START | make(np.random.default_rng(0)), file.with_suffix(""))
        exp2nwb.assemble(file.with_suffix(""), file)
    return file


def hour(rng: np.random.Generator) -> dict[str, object]:
    """Four channels at 30 kHz."""
    pool = rng.normal(0, 8, (120 * inputs.RATE, 4)).astype(np.int16)
    fields = {"data": exp2nwb.Stream(pool for _ in range(30)), "unit": "volts", "rate": 3e4}
    return {"acquisition.imec0_ap": fields | {"conversion": 2e-6}}


def million_rows(rng: np.random.Generator) -> dict[str, object]:
    starts = np.arange(1e6)
    words = np.array(["hit", "miss", "false alarm", "rejection"], object)
    columns = {"start_time": starts, "stop_time": starts + 0.5, "score": rng.random(len(starts))}
    return {
        "intervals.trials": exp2nwb.Table(columns | {"outcome": rng.choice(words, len(starts))})
    }


def peak(process: psutil.Process) -> int:
    """In MB. Only Linux keeps the peak; elsewhere this is the present size."""
    status = Path(f"/proc/{process.pid}/status")
    if not status.exists():
        return process.memory_info().rss // 10**6
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 // 10**6


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)


@contextmanager
def viewing(browser: Browser, file: Path, figures: dict[str, str]) -> Iterator[Page]:
    page = browser.new_page(viewport={"width": 1400, "height": 900})
    page.wait_for_timeout(2000)  # for the browser to finish starting
    began = time.perf_counter()
    command = [sys.executable, "-m", "exp2nwb", "view", str(file), "--no-browser"]
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            page.goto(
                next(line for line in server.stdout if "http://" in line).strip(),
                wait_until="commit",
            )
            for label, sign in (("first picture", ".plot svg"), ("zoomable", ".plot[data-drawn]")):
                page.wait_for_function("(sign) => document.querySelector(sign)", arg=sign)
                page.evaluate(
                    "() => new Promise((f) => requestAnimationFrame(() => setTimeout(f)))"
                )
                figures[label] = f"{time.perf_counter() - began:.2f} s"
            yield page
            family = psutil.Process().children(recursive=True)
            tabs = [one for one in family if "--type=renderer" in " ".join(one.cmdline())]
            figures["peak memory"] = f"server {peak(server)}, tab {max(map(peak, tabs))} MB"
        finally:
            page.close()
            server.terminate()


def timed(page: Page, card: str, action: str, changed: str = DRAWN) -> float:
    return page.evaluate(TIMED.replace("ACTION", action).replace("CHANGED", changed), card)


def press(label: str) -> str:
    return f"host.querySelector('[aria-label=\"{label}\"]').click()"


def spread(seconds: list[float]) -> str:
    return (
        f"median {statistics.median(seconds):.2f} s, worst {max(seconds):.2f} s of {len(seconds)}"
    )


def open_object(page: Page, path: str, title: str) -> float:
    drawn = f"return host.querySelector('[aria-label={title}] :is([data-drawn], tbody)')"
    return timed(page, "main", f"location.hash = 'view=object&path={path}'", drawn)


def traces(page: Page, figures: dict[str, str]) -> None:
    figures["first trace"] = f"{open_object(page, '/acquisition/imec0_ap', 'Trace'):.2f} s"
    # At once, while the whole is still being read; then all the way in, and out again.
    moves = []
    while page.evaluate(f"() => document.querySelector('{TRACE} .plot').data[0].x.length") > 6:
        moves += [timed(page, TRACE, press(label)) for label in ("Zoom in", "Later")]
    moves += [timed(page, TRACE, press("Zoom out")) for _ in range(len(moves) // 2)]
    figures["pan or zoom"] = spread(moves)
    if "384 channels" in page.inner_text(TRACE):
        figures["other channels"] = spread(
            [timed(page, TRACE, press("Next channels")) for _ in range(23)]
        )


def until_complete(page: Page, figures: dict[str, str]) -> None:
    began = time.perf_counter()
    open_object(page, "/acquisition/imec0_ap", "Trace")
    page.wait_for_function(f"() => !document.querySelector('{TRACE} [aria-busy]')", timeout=0)
    figures["until no longer sampled"] = f"{time.perf_counter() - began:.1f} s"


def table(page: Page, figures: dict[str, str]) -> None:
    card = "[aria-label=Table]"
    figures["first page"] = f"{open_object(page, '/intervals/trials', 'Table'):.2f} s"
    turns = ["Last page", *["Previous page"] * 10]
    figures["turn the page"] = spread([timed(page, card, press(label), ROWS) for label in turns])
    for place, name in ((5, "score"), (6, "outcome")):
        sort = f"host.querySelector('th:nth-child({place}) button').click()"
        figures[f"sort by {name}"] = f"{timed(page, card, sort, ROWS):.2f} s"
        figures[f"turn, sorted by {name}"] = spread(
            [timed(page, card, press(label), ROWS) for label in turns]
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("cases", nargs="*", default=["session", "hour", "table"])
    parser.add_argument("--file", type=Path, help="the session, if it is already converted")
    arguments = parser.parse_args()
    work = arguments.work
    work.mkdir(parents=True, exist_ok=True)
    cases = {
        "session": (lambda: arguments.file or session(work), [until_complete, traces]),
        "hour": (lambda: written(work / "hour.nwb", hour), [until_complete, traces]),
        "table": (lambda: written(work / "million.nwb", million_rows), [table]),
    }
    files = {name: cases[name][0]() for name in arguments.cases}
    results: dict[str, dict[str, str]] = {}
    if "session" in files:
        page = (work / "report.html").absolute()
        command = [
            sys.executable,
            "-m",
            "exp2nwb",
            "report",
            files["session"].absolute(),
            "-o",
            page,
        ]
        run = median([measure(command, work) for _ in range(3)])
        results["report"] = {"time": str(run), "size": f"{page.stat().st_size / 1e3:.0f} kB"}
    with chromium() as browser:
        for name, file in files.items():
            for number, steps in enumerate(cases[name][1], 1):  # each from a cold server
                figures = results[f"{name}, run {number}"] = {}
                with viewing(browser, file, figures) as page:
                    steps(page, figures)
    report(results, work / "view.json")


if __name__ == "__main__":
    main()
