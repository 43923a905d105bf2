import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from virtual_rig import assert_safe, rig_file, virtual

from exp2nwb import ConversionError
from exp2nwb.rig.calibration import fit, load_calibration
from exp2nwb.rig.config import load_rig
from exp2nwb.rig.maintenance import fit_typed, workshop

PULSES = np.array([15000, 30000, 45000, 60000])


@given(st.floats(0.7, 1.8), st.lists(st.floats(0.95, 1.05), min_size=4, max_size=4))
def test_the_fit_is_scipys(exponent, noise):
    volumes = 5 * (PULSES / 35000) ** exponent * noise
    law = fit(dict(zip(PULSES.tolist(), volumes.tolist(), strict=True)))
    theirs = least_squares(lambda p: p[0] * (PULSES / 35000) ** p[1] - volumes, [5, 1]).x
    assert (law.volume(35000), law.exponent) == pytest.approx(theirs, rel=1e-4)
    assert law.volume(law.pulse(5)) <= 5 + 1e-9 < law.volume(law.pulse(5) + 1) + 2e-9


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ("15=2", "two pulse lengths"),
        ("15=2 30=1", "must give more water"),
        ("15=2 15=3", "twice"),
        ("15000=2 30000=4", "up to 1000"),
        ("15=nan 30=4", "will not do"),
        ("15=2 60=2.001", "no power law"),
    ],
)
def test_bad_measurements(points, message):
    with pytest.raises(ConversionError, match=message):
        fit_typed(points.split())


def test_a_conversation(monkeypatch):
    typed = "y\nheavy\n0.004\ny\n0,012\n"  # the calibration's answers
    typed += "valve reward 2\nvalve open 999\nvalve open 0.05\nbrake off\nmotors mount\ny\n"
    typed += "motors home\ny\nmotors headbar_z 100001\nmotors headbar_z 70\nn\n"
    typed += "motors lickport_z 80\ny\nfly\n"
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    said = []
    with virtual("motors") as simulator:
        simulator.rig["water"]["calibration"] = "valve.yaml"
        config = load_rig(rig_file(simulator))
        with pytest.raises(ConversionError, match="exp2nwb rig calibrate --rig"):
            load_calibration(config)
        with workshop(config, said.append, motors=True) as shop:
            shop.calibrate([20, 40], 2)
            shop.converse()
            assert not simulator.tell("state")["on"]["brake"]
        assert_safe(simulator)
        state = simulator.tell("state")
    assert Path("valve.yaml").read_text().startswith("version: 1\n")
    assert load_calibration(config).points == {20000: 2, 40000: 6}
    assert state["rewards"] == 7
    assert [motor["position"] for motor in state["motors"].values()] == [0, 0, 80]
    errors = [line for line in said if line.startswith("error")]
    causes = ["'heavy'", "up to 120", "not homed", "cannot go to", "nothing moved", "no action"]
    assert all(cause in error for cause, error in zip(causes, errors, strict=True))
