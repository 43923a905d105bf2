from pathlib import Path

import numpy as np
import pytest
from analysis_builders import accuracy, nwb_file, parameters, refused, run, trials, values, warned
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import STARTED, convert, opened, series

from exp2nwb import Table
from exp2nwb.analysis.significance import adjusted, p_of_change

HOME = "processing/peri_event"
STARTS = 2.0 + 5 * np.arange(20)
SIDES = ["left", "right"] * 10


def figure(result, name):
    return values(result, f"{HOME}/responses/{name}")


def responding():
    """At 10 Hz: a column that rises on left trials, one that falls on all, and noise."""
    data = np.random.default_rng(0).normal(5, 0.2, (1050, 3))
    for start, side in zip((10 * STARTS).astype(int), SIDES, strict=True):
        data[start : start + 15] += [side == "left", -1, 0]
    return data


def test_averages_and_tests_by_group():
    data = responding()
    nwb_file(series("traces", data, conversion=2.0) | trials(STARTS, side=SIDES))
    result = run("peri-event", keywords={"check": True}, by="Side", window="-1,2")
    cuts = 2 * np.array([data[start - 10 : start + 21] for start in (10 * STARTS).astype(int)])
    with opened(result) as nwb:
        module = nwb.processing["peri_event"]
        table = module["responses"].to_dataframe()
        assert module["lags"]["lag"][:] == pytest.approx(np.arange(-10, 21) / 10)
        assert module["events"]["aligned"][:] == pytest.approx(cuts)
        assert module["events"]["source_row"].table is nwb.trials
        assert module["events"]["timeseries"][3][0].data == pytest.approx(cuts[3, :30] / 2)
    for _, row in table.iterrows():
        own = cuts[np.array(SIDES) == row["group"], :, row["column"]]
        assert row["mean"] == pytest.approx(own.mean(axis=0)) and row["sem"] == pytest.approx(
            stats.sem(own)
        )
        before, after = own[:, :10].mean(axis=1), own[:, 10:30].mean(axis=1)
        assert (row["baseline"], row["response"]) == pytest.approx((before.mean(), after.mean()))
        assert row["p_value"] >= stats.ttest_rel(after, before).pvalue * 0.999999
    assert table["responsive"].tolist() == [True, True, False, False, True, False]
    assert table["p_adjusted"].values == pytest.approx(
        stats.false_discovery_control(table["p_value"])
    )
    assert not result.warnings


def test_events_between_samples_are_interpolated_or_binned():
    stamps = np.cumsum(np.random.default_rng(0).uniform(0.08, 0.12, 400))
    nwb_file(series("ramp", 3 * stamps, rate=None, timestamps=stamps) | trials([5.03, 17.77]))
    result = run("peri-event")
    assert figure(result, "mean")[0] == pytest.approx(
        3 * (11.4 + values(result, f"{HOME}/lags/lag"))
    )
    result = run("peri-event", bin=1, window=[-1, 1])
    bins = [
        [stamps[(t + a <= stamps) & (stamps < t + a + 1)].mean() for a in (-1, 0)]
        for t in (5.03, 17.77)
    ]
    assert figure(result, "mean")[0] == pytest.approx(3 * np.mean(bins, axis=0))


def test_spikes_become_rates():
    random = np.random.default_rng(0)
    trains = [np.sort(random.uniform(0, 105, 500)) for _ in range(2)]
    trains[1] = np.sort(
        np.r_[trains[1], (STARTS[:, None] + random.uniform(0, 1, (20, 15))).ravel()]
    )
    nwb_file({"units": Table({"spike_times": [*trains, []]})} | trials(STARTS))
    result = run("peri-event", keywords={"check": True}, window="-1,1", bin=0.25)
    for train, mean in zip(trains, figure(result, "mean"), strict=False):
        counts = np.histogram(train[:, None] - STARTS, np.linspace(-1, 1, 9))[0]
        assert mean == pytest.approx(counts / 20 / 0.25)
    assert figure(result, "responsive").tolist() == [False, True, False]
    assert parameters(result, f"{HOME}/parameters")["unit"] == "spikes/s"


def test_a_unit_is_not_silent_while_it_is_unobserved():
    trains = [np.arange(0.05, 105, 0.1), np.arange(0.05, 50, 0.1)]
    units = Table({"spike_times": trains, "obs_intervals": [[[0.0, 105.0]], [[0.0, 50.0]]]})
    nwb_file({"units": units} | trials(STARTS))
    result = run("peri-event", bin=0.5)
    assert figure(result, "mean") == pytest.approx(10) and figure(result, "events").tolist() == [
        20,
        10,
    ]
    assert "unobserved" in warned(result)


def test_any_events_grouped_by_their_trials():
    licks = Table({"timestamp": [2.5, 7.5, 10.0, 12.5], "spout": [1.0, 1.0, 2.0, np.nan]})
    columns = {
        "side": SIDES,
        "cue": np.where(np.arange(20) < 3, np.nan, STARTS + 1),
        "level": [10, 2] * 10,
    }
    columns["pokes"] = [[start + 0.1, start + 1.2] for start in STARTS]
    nwb_file(series("traces", responding()) | trials(STARTS, **columns) | {"events.licks": licks})

    def events(**options):
        result = run("peri-event", **options)
        return (
            values(result, f"{HOME}/events/event_time").tolist(),
            values(result, f"{HOME}/events/group"),
            result,
        )

    times, groups, result = events(align="licks", by="side")
    assert (times, groups) == ([2.5, 7.5, 12.5], ["left", "right", "left"])
    assert (
        "lies in no trial: those at 10 s" in warned(result)
        and np.isnan(figure(result, "sem")[3:]).all()
    )
    assert events(align="events.licks.timestamp", by="spout")[1] == ["1", "1", "2", "(blank)"]
    assert events(align="trials.cue")[0] == list(STARTS[3:] + 1)
    times, groups, result = events(align="pokes", by="side,level")
    assert len(times) == 40 and groups[1:3] == ["side=left, level=10", "side=right, level=2"]
    assert "20 events follow others so closely" in " ".join(result.notes)
    assert figure(events(by="level")[2], "group") == ["2"] * 3 + ["10"] * 3


def test_windows_beyond_the_recording_or_in_a_gap():
    stamps = np.r_[np.arange(300), np.arange(400, 700)] / 10
    data = np.ones(600)
    data[100:120] = np.nan
    nwb_file(
        series("traces", data, rate=None, timestamps=stamps) | trials([0.5, 10, 20, 28, 35, 50, 69])
    )
    result = run("peri-event")
    assert "4 of the 7 events" in warned(result) and "0.5, 28, 35, 69 s" in warned(result)
    assert "NaN or unobserved" in warned(result)
    assert figure(result, "mean") == pytest.approx(1) and not figure(result, "responsive").any()
    assert "beyond the recording of acquisition.traces" in refused("peri-event", window="-1,100")


def test_bad_options_are_named():
    nwb_file(series("traces", responding()) | trials(STARTS, side=SIDES, latency=[0.3] * 20))
    for name, value in [
        ("align", "side"),
        ("align", "cue"),
        ("by", "sid"),
        ("window", "2,1"),
        ("window", "0,2"),
        ("baseline", "-1,1"),
        ("baseline", "-0.01,0"),
        ("bin", 0.01),
        ("bin", 9),
        ("alpha", 5),
        ("correction", "none"),
        ("series", "units"),
    ]:
        assert f"the option {name}" in refused("peri-event", **{name: value})
    assert "not latencies" in warned(run("peri-event", align="latency", window="-0.2,1"))
    nwb_file(series("traces", responding()))
    assert "no trials or events" in refused("peri-event")
    nwb_file(trials(STARTS))
    assert "no traces or spikes" in refused("peri-event")


@pytest.mark.parametrize("kind", accuracy.NOISES)
def test_pure_noise_stays_within_the_stated_rate(kind):
    p_values = accuracy.noise_p_values(kind, 2000, 400, Path.cwd())
    assert np.sum(p_values <= 0.05) <= stats.binom.ppf(0.95, 400, 0.05)
    assert np.sum(p_values <= 0.5) > 100  # or a test that finds nothing would pass
    assert stats.false_discovery_control(p_values).min() > 0.05


def test_the_second_test_catches_what_fools_the_t_test():
    # A baseline too short to hold a rare spike, in a unit that ignores the events.
    changes, elsewhere = np.tile([0.5, 1.0], 10), np.r_[np.tile([0.5, 1.0], 450), [-6.75] * 100]
    assert p_of_change(changes, np.empty(0)) == pytest.approx(stats.ttest_1samp(changes, 0).pvalue)
    assert p_of_change(changes, np.empty(0)) < 1e-9 and p_of_change(changes, elsewhere) > 0.05


@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_corrections(p_values):
    given = np.array([np.nan, *p_values])
    assert adjusted(given, "fdr")[1:] == pytest.approx(stats.false_discovery_control(p_values))
    ranked = sorted(p_values)
    holm = [
        min(1, max(q * (len(ranked) - i) for i, q in enumerate(ranked) if q <= p)) for p in p_values
    ]
    assert adjusted(given, "holm") == pytest.approx([np.nan, *holm], nan_ok=True)


def test_real_spikes(data):
    convert(
        data / "phy/kilosort4-ibl",
        output="sorted.nwb",
        set=STARTED,
        options={"rate": 30000},
        check=False,
    )
    spikes, ends = (
        values("sorted.nwb", "units/spike_times"),
        values("sorted.nwb", "units/spike_times_index"),
    )
    trains = np.split(spikes, ends[:-1].astype(int))
    starts = np.linspace(spikes.min() + 2, spikes.max() - 2, 25)
    nwb_file({"units": Table({"spike_times": trains})} | trials(starts, 0.1))
    result = run("peri-event", window="-0.2,0.5")
    assert len(figure(result, "responsive")) == 403 and not figure(result, "responsive").any()
