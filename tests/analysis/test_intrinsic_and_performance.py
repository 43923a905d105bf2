import numpy as np
import pytest
from analysis_builders import movie_keys, nwb_file, refused, run, trials, values, warned
from scipy import ndimage, stats
from support import opened

from exp2nwb.model.sensitivity import OUTCOMES, sensitivity

MAPS = "processing/intrinsic/maps"
LIGHT = np.linspace(2000, 4000, 12 * 8).reshape(12, 8)


def stimulated():
    """At 10 Hz. One whisker darkens a patch by 1%, and another a second patch by 2%."""
    movie, truth = np.tile(LIGHT, (320, 1, 1)), np.zeros((2, 12, 8))
    truth[0, 1:4, 2:5], truth[1, 7:9, 5:] = -0.01, -0.02
    for trial in range(6):
        movie[20 + 50 * trial : 40 + 50 * trial] *= 1 + truth[trial % 2]
    return movie, truth, trials(2 + 5 * np.arange(6), whisker=["C2", "D/1"] * 3)


def test_response_maps():
    movie, truth, table = stimulated()
    nwb_file(movie_keys(movie + 100, rate=10.0, offset=-100.0) | table)
    with opened(run("intrinsic", keywords={"check": True}, by="whisker")) as nwb:
        module = nwb.processing["intrinsic"]
        assert module["groups"].to_dataframe().values.tolist() == [
            ["C2", "response_C2", 3],
            ["D/1", "response_D_1", 3],
        ]
        assert module["maps"]["response_C2"].data[:] == pytest.approx(truth[0], abs=1e-7)
        assert module["maps"]["response_D_1"].data[:] == pytest.approx(truth[1], abs=1e-7)
        assert module["maps"]["mean"].data[:] == pytest.approx(LIGHT)
        assert module["events"]["timeseries"][0][0].timeseries is nwb.acquisition["movie"]
    result = run("intrinsic", by="whisker", smooth=1)
    assert result.reused == ["the step maps"]
    assert values(result, f"{MAPS}/response_C2") == pytest.approx(
        ndimage.gaussian_filter(truth[0], 1), abs=1e-7
    )


def test_bad_input_to_response_maps():
    movie, truth, table = stimulated()
    movie[:, 0, 0], movie[25] = 0, np.nan
    nwb_file(movie_keys(movie[:280], rate=10.0) | table)
    result = run("intrinsic")
    for message in (
        "frames 25 are NaN",
        "1 pixels have a baseline at or below zero",
        "those at 27 s",
    ):
        assert message in warned(result)
    expected = (3 * truth[0] + 2 * truth[1]) / 5
    expected[0, 0] = np.nan
    assert values(result, f"{MAPS}/response") == pytest.approx(expected, abs=1e-7, nan_ok=True)
    assert "beyond the recording" in refused("intrinsic", response="0,99")
    assert "overlap" in refused("intrinsic", baseline="-1,1")
    nwb_file(movie_keys(-movie, rate=10.0) | table)
    assert "every pixel" in refused("intrinsic")


def test_fourier_maps_in_spite_of_drift_gaps_and_a_part_cycle():
    times = 3 + np.delete(np.arange(437), np.s_[100:130]) / 10
    phase, amplitude = np.linspace(-3, 3, 96).reshape(12, 8), np.linspace(0.001, 0.002, 8)
    t = times[:, None, None]
    movie = LIGHT * (1 + amplitude * np.cos(2 * np.pi * (t - 4) / 8 - phase) + 0.001 * (t - 24))
    movie[200] = np.nan
    nwb_file(movie_keys(movie, rate=None, timestamps=times))
    result = run("intrinsic", keywords={"check": True}, period=8, start=4)
    assert values(result, f"{MAPS}/phase") == pytest.approx(phase, abs=1e-5)
    assert values(result, f"{MAPS}/amplitude") == pytest.approx(
        np.tile(amplitude, (12, 1)), rel=1e-5
    )
    assert values(result, "processing/intrinsic/events/start_time").tolist() == [4, 12, 20, 28, 36]
    assert "frames 200 are NaN" in warned(result)
    assert "beyond the recording" in warned(run("intrinsic", period=8, stop=99))
    assert "longer than two frames" in refused("intrinsic", frequency=5)
    assert "under two cycles" in refused("intrinsic", period=30)
    assert "Give one" in refused("intrinsic", period=8, frequency=0.125)


def test_fourier_maps_against_an_fft_with_photon_noise():
    wave = np.cos(2 * np.pi * np.arange(1000) / 20 - 1)[:, None, None]
    movie = np.random.default_rng(0).poisson(LIGHT * (1 + 0.02 * wave)).astype("u2")
    nwb_file(movie_keys(movie, rate=10.0))
    result, spectrum = run("intrinsic", frequency=0.5), np.fft.rfft(movie, axis=0)
    assert values(result, f"{MAPS}/amplitude") == pytest.approx(
        2 * np.abs(spectrum[50] / spectrum[0]), rel=0.005
    )
    assert values(result, f"{MAPS}/phase") == pytest.approx(-np.angle(spectrum[50]), abs=0.005)


def by_trial(result):
    names = ("hit_rate", "false_alarm_rate", "d_prime")
    return np.column_stack(
        [values(result, f"processing/performance/by_trial/{name}") for name in names]
    )


def test_performance_over_a_sliding_window():
    outcomes = (
        np.random.default_rng(0)
        .choice([*OUTCOMES, "early"], 80, p=[0.4, 0.1, 0.1, 0.3, 0.1])
        .tolist()
    )
    nwb_file(trials(np.arange(80) * 3, outcome=outcomes))
    result = run("performance", keywords={"check": True}, window=20)
    live = [sensitivity(outcomes[: end + 1][-20:]) for end in range(80)]
    assert np.array_equal(by_trial(result), live, equal_nan=True)
    hits, misses, alarms, rejections = map(outcomes.count, OUTCOMES)
    z = stats.norm.ppf(
        [(hits + 0.5) / (hits + misses + 1), (alarms + 0.5) / (alarms + rejections + 1)]
    )
    assert values(result, "processing/performance/session/d_prime") == pytest.approx(z[0] - z[1])
    assert f"not counted: early ({outcomes.count('early')})" in warned(result)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"Outcome": ["Hit", "FA", " miss", "Correct Rejection", "HIT"]}, {}),
        (
            {"code": [1, -1, 0, 2, 1]},
            {"outcome": "code", "hit": 1, "false_alarm": -1, "miss": 0, "correct_rejection": 2},
        ),
        (
            {"kind": ["Go", "no-go", "go", "NoGo", "go"], "lick": [True, True, False, False, True]},
            {"go": "kind", "responded": "lick"},
        ),
    ],
)
def test_other_ways_to_write_outcomes(columns, options):
    nwb_file(trials(np.arange(5) * 3, **columns))
    result = run("performance", **options)
    assert by_trial(result)[-1, :2] == pytest.approx([2 / 3, 1 / 2]) and not result.warnings


def test_performance_without_what_it_needs():
    nwb_file(trials([0, 3], outcome=["hit", "hit"], choice=["left", "right"]))
    result = run("performance")
    assert "no no-go trials" in warned(result) and np.isnan(by_trial(result)[:, 1:]).all()
    assert "left (1), right (1)" in refused("performance", outcome="choice")
    assert "no column result" in refused("performance", outcome="result")
    assert "no other outcome has" in refused(
        "performance", outcome="choice", hit="left", miss="left"
    )
    assert "Give both" in refused("performance", responded="choice")
    assert "true-or-false" in refused("performance", go="choice", responded="choice")
    assert "the option window" in refused("performance", window=0)
