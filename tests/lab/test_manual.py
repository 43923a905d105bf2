"""docs/lab.md, followed as it is printed."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from lab_builders import KINDS, run, session_of, states
from support import opened, text_file

from exp2nwb import scan

PAGE = Path(__file__).parents[2] / "docs/lab.md"
SBATCH = """
    #!/bin/sh
    cp "$1" job.sh
    bash job.sh > job.log 2>&1 &
    echo "Submitted batch job $!"
"""
SCANCEL = """
    #!/bin/sh
    kill $(cat /proc/$1/task/$1/children) 2> /dev/null || true
"""


def blocks(language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", PAGE.read_text("utf-8"))


def make_lab(count):
    for name, text in zip(("exp2nwb-lab.yaml", "exp2nwb.yaml"), blocks("yaml"), strict=True):
        text_file(f"data/{name}", text)
    text_file("data/subjects.csv", blocks("csv")[0])
    for index in range(count):
        label = f"m{7 + index // 2 % 2}/2024-05-06_day{index}_zoom{2 - index % 2}"
        session_of(KINDS[index % len(KINDS)], f"data/{label}", index)


def test_from_folders_to_a_dandiset(jobs):
    pytest.importorskip("dandi")
    make_lab(4)
    text_file("data/m8/2024-05-07_broken_zoom1/trials.csv", "start_time,stop_time\n0,x")
    session_of("table", "data/m9/2024-05-07_unlisted_zoom1")
    printed = {}
    for line in (line for block in blocks("sh") for line in block.splitlines()):
        arguments = shlex.split(line)[1:]
        printed[arguments[0]] = done = run(*arguments)
        assert done.exit_code == (arguments[0] in ("batch", "watch")), f"{line}\n{done.text}"
    assert "4 converted, 2 failed" in printed["batch"].text
    assert re.search("m9/.*species", printed["batch"].text)
    assert len(printed["scan"].stdout.splitlines()) > 2
    assert re.findall(r"day\d(?=_zoom)", printed["search"].stdout) == ["day0"]
    assert "4 NWB files that DANDI's validator accepts" in printed["dandi"].text
    with opened(next(Path("dandiset/sub-m8").glob("*.nwb"))) as nwb:
        assert (nwb.subject.sex, nwb.scratch["cage"].data) == ("M", 14)
    with pytest.warns(match="no row for the subject m9"):
        runpy.run_path(str(text_file("snippet.py", blocks("python")[0])))


@pytest.mark.skipif(sys.platform != "linux", reason="the stand-ins for SLURM need Linux")
def test_the_slurm_recipe():
    pytest.importorskip("dask_jobqueue")
    make_lab(1)
    for name, text in (("sbatch", SBATCH), ("scancel", SCANCEL)):
        text_file(f"bin/{name}", text).chmod(0o755)
    on_loopback = (
        '"lo", scheduler_options={"dashboard_address": "127.0.0.1:0"}, '
        'worker_extra_args=["--dashboard-address", "127.0.0.1:0"]'
    )
    script = blocks("python")[1].replace('"ib0"', on_loopback).replace("jobs=10", "jobs=1")
    done = subprocess.run(
        [sys.executable, text_file("recipe.py", script)],
        env=os.environ | {"PATH": f"{Path('bin').resolve()}:{os.environ['PATH']}"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert list(states(scan("data")).values()) == ["converted"]
    assert "#SBATCH --cpus-per-task=4" in Path("job.sh").read_text()
    assert "--nthreads 1" in Path("job.sh").read_text()
