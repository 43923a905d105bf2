from struct import pack

from builders import noise
from ephys_builders import save
from numpy.testing import assert_allclose
from support import STARTED, ZONE, converted, problems, text_file

SAMPLES = noise((64, 2))


def test_brainvision_keeps_other_units_out_of_the_electrical_series():
    save("s/a.eeg", SAMPLES)
    text_file("s/a.vmrk", "[Marker Infos]\nMk1=Stimulus,S1,10,1,0\n")
    common = "DataFile=a.eeg\nMarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=2000"
    text_file(
        "s/a.vhdr",
        f"[Common Infos]\n{common}\n[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\nCh1=Cz,,0.5,uV\nCh2=skin,,0.1,C\n",
    )
    with converted("s", extractor="neo", options=["format=brainvision"], set=STARTED) as nwb:
        series = {s.unit: s for s in nwb.acquisition.values()}
        assert_allclose(series["volts"].get_data_in_units(), SAMPLES[:, :1] * 0.5e-6)
        assert (series["C"].neurodata_type, series["C"].rate) == ("TimeSeries", 500)
        assert [table["annotation"][0] for table in nwb.events.values()] == ["S1"]


def test_tdt_needs_a_scale_because_neo_guesses_it():
    store = {
        "StoreName": "Wav1",
        "HeadName": "W",
        "Enabled": 1,
        "CircType": 0,
        "NumChan": 1,
        "StrobeMode": 0,
    }
    store |= {"TankEvType": 0x8101, "NumPoints": 64, "DataFormat": 2, "SampleFreq": 1000}
    items = "".join(f"NAME={key};TYPE=T;VALUE={value};\n" for key, value in store.items())
    save("s/t_b.Tbk", f"{items}[STOREHDRITEM][USERNOTEDELIMITER]".encode())
    save("s/t_b.Tdx"), save("s/t_b.tev", SAMPLES[:, 0])
    rows = [(0, b"", 0), (0x8801, b"\1", 100), (0x8101, b"Wav1", 100.5), (0x8801, b"\2", 101)]
    save(
        "s/t_b.tsq",
        *(pack("<ii4sHHdqif", 42, kind, name, 1, 0, t, 0, 2, 1000) for kind, name, t in rows),
    )
    assert "`conversion`" in problems("s", extractor="neo", options=["format=tdt"], set=STARTED)
    options = ["format=tdt", "conversion.Wav1=1e-6"]
    with converted("s", extractor="neo", options=options, set=STARTED, check=False) as nwb:
        assert_allclose(nwb.acquisition["tdt_Wav1"].get_data_in_units(), SAMPLES[:, :1] * 1e-6)
        assert nwb.acquisition["tdt_Wav1"].starting_time == 0.5


def test_spikes_and_the_start_time_come_through(data):
    options = ["format=plexon", "unit=n/a", "reader.progress_bar=false"]
    with converted(
        data / "plexon/neo-plx", extractor="neo", options=options, set=ZONE, check=False
    ) as nwb:
        assert (len(nwb.units), nwb.session_start_time.year) == (30, 2010)
        assert_allclose(nwb.units["spike_times"][0][:2], [0.003, 0.014])


def test_a_wrong_format_or_file_is_an_error():
    file = save("a.plx", b"nonsense")
    assert "tdt" in problems(file, extractor="neo")
    assert "neo could not read" in problems(file, extractor="neo", options=["format=plexon"])
