from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import (
    STARTED,
    SUBJECT,
    ZONE,
    convert,
    converted,
    critical_findings,
    opened,
    problems,
    text_file,
)


def test_real_trials_need_their_columns_named_and_then_equal_pandas(data):
    folder = data / "trials/ibl-trials-csv"
    message = problems(folder, extractor="table", set=STARTED)
    assert "stimOn_times, feedback_times" in message
    assert "columns={start_time: HEADER, stop_time: HEADER}" in message
    options = ["columns={start_time: stimOn_times, stop_time: FEEDBACK TIMES}"]
    result = convert(folder, extractor="table", options=options, set=STARTED | SUBJECT)
    assert critical_findings(result) == []
    witness = pd.read_csv(folder / "trials_df_test.csv", index_col=0, float_precision="round_trip")
    witness = witness.rename(columns={"stimOn_times": "start_time", "feedback_times": "stop_time"})
    with opened(result) as nwb:
        pd.testing.assert_frame_equal(
            nwb.trials.to_dataframe().rename_axis(None),
            witness,
            check_exact=True,
            check_index_type=False,
        )


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("start_time,stop_time\n1.5,2.25", {}),
        (" Start Time ,STOP-TIME\n1.5,2.25", {}),
        ("start_time_ms,Stop time (ms)\n1500,2250", {}),
        ("startTimeMs,End [µs]\n1500,2250000", {}),
        ("start,stop\n1500,2250", {"time_unit": "ms"}),
        ("start (s),stop\n1.5,2250", {"time_unit": "ms"}),
        ("onset,duration_ms\n1.5,750", {}),
        ("start_frame,stop_frame\n30,45", {"rate": 20}),
        ("start,stop\n0:01.5,0:00:02.25", {"time_unit": "hms"}),
        (
            "begin (ms),finish\n1500,2.25",
            {"columns": {"start_time": "begin", "stop_time": "finish"}},
        ),
        ("1.5\t2.25", {}),
    ],
)
def test_times_come_out_in_seconds(content, options):
    with converted(text_file("s/Trials.CSV", content).parent, set=STARTED, options=options) as nwb:
        assert nwb.trials.to_dataframe()[["start_time", "stop_time"]].values.tolist() == [
            [1.5, 2.25]
        ]


def test_other_columns_keep_their_meaning():
    header = "start,stop,reward_time,RT (ms),lick_time_us,name,a/b,tags,id,description"
    file = text_file("trials.csv", f'{header}\n1000,2000,1500,250,1600000,x,1,"a, b c",17,d\n')
    with converted(file, set=STARTED, options={"time_unit": "ms"}) as nwb:
        row = nwb.trials.to_dataframe().loc[17]
        assert (row["reward_time"], row["RT (ms)"], row["lick_time"]) == (1.5, 250, 1.6)
        assert (row["column_name"], row["a_b"], list(row["tags"])) == ("x", 1, ["a", "b c"])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("start,stop\n2024-05-06 10:00:01.5,6 May 2024 10:00:02.25", {}),
        ("start_ns,stop_ns\n1715004001500000000,1715004002250000000", {"clock_start": "unix"}),
        ("start,stop\n10:00:01.5,10:00:02.25", {"time_unit": "hms", "clock_start": "2024-05-06"}),
    ],
)
def test_wall_clock_times_join_the_sessions_clock(content, options):
    with converted(text_file("trials.csv", content), set=STARTED | ZONE, options=options) as nwb:
        assert nwb.trials.to_dataframe().values.tolist() == [[1.5, 2.25]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("start,stop\n1,2\nTotal,2", "line 3, column 'start': expected a number, found 'Total'"),
        ("start_frame,stop_frame\n1,2", "`rate`"),
        ("start (ticks),stop\n1,2", "the unit 'ticks'"),
        ("start,stop\n1:30,1:45", "time_unit: hms"),
        ("start,stop\n01/02/2024 10:00,01/02/2024 10:01", "only one reading"),
        ("start_time,Start time (ms),stop\n1,1000,2", "could each be the start_time"),
        ("start,stop_ms\n5,6", "is before the start"),
    ],
)
def test_unclear_times_are_refused(content, message):
    assert message in problems(text_file("trials.csv", content), set=STARTED | ZONE)


@pytest.mark.parametrize("suffix", ["npy", "npz", "xlsx", "tsv"])
def test_each_kind_of_file_is_detected(suffix):
    frame, file = (
        pd.DataFrame({"start_time": [1.5], "stop_time": [2.0], "n": [3]}),
        f"s/trials.{suffix}",
    )
    Path("s").mkdir()
    {
        "npy": lambda: np.save(file, frame.to_records(index=False)),
        "npz": lambda: np.savez(file, **{name: frame[name] for name in frame}),
        "xlsx": lambda: frame.to_excel(file, index=False),
        "tsv": lambda: frame.to_csv(file, sep="\t", index=False),
    }[suffix]()
    with converted("s", set=STARTED) as nwb:
        assert nwb.trials.to_dataframe().values.tolist() == [[1.5, 2, 3]]


def test_sources_send_tables_to_intervals_events_and_series():
    text_file("s/sleep1.csv", "start,stop,stage\n0,5,wake")
    text_file("s/sleep2.csv", "start,stop\n5,9")
    text_file("s/licks.txt", "0.5\n0.75")
    text_file("s/wheel.csv", "Time (ms),x (cm),y (cm),heat (C)\n0,1,2,30\n10,3,4,31\n25,5,6,32")
    text_file("s/even.csv", "t,v\n1.0,1\n1.1,2\n1.2,3")
    np.save("s/force.npy", np.arange(6, dtype="i2").reshape(3, 2))
    text_file(
        "s/exp2nwb.yaml",
        """
        sources:
          - {extractor: table, path: sleep*.csv, into: intervals.sleep}
          - {extractor: table, path: licks.txt, into: events.licks}
          - {extractor: table, path: wheel.csv, into: processing.behavior.wheel}
          - {extractor: table, path: even.csv, into: acquisition}
          - {extractor: table, path: force.npy, into: acquisition.force, rate: 50, unit: N, conversion: 1e-3}
        """,
    )
    with converted("s", set=STARTED) as nwb:
        assert list(nwb.intervals["sleep"]["stage"][:]) == ["wake", ""]
        assert nwb.events["licks"]["timestamp"][:].tolist() == [0.5, 0.75]
        position, heat = (nwb.processing["behavior"][f"wheel_{name}"] for name in ("x", "heat"))
        assert (position.unit, position.data[:].tolist()) == ("cm", [[1, 2], [3, 4], [5, 6]])
        assert (heat.unit, heat.timestamps[:].tolist()) == ("C", [0, 0.01, 0.025])
        assert (nwb.acquisition["even"].rate, nwb.acquisition["even"].starting_time) == (10, 1)
        force = nwb.acquisition["force"]
        assert (force.rate, force.conversion, force.data.dtype) == (50, 1e-3, "i2")


def test_a_series_without_times_names_the_option():
    options = {"into": "acquisition.x"}
    assert "`rate`" in problems(
        text_file("x.csv", "v\n1\n2"), extractor="table", options=options, set=STARTED
    )
