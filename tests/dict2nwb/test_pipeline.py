import tracemalloc

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import refusal, series

from exp2nwb import FileArray, LazyArray, Stream, write_part


def stored(data, **keywords):
    with h5py.File(write_part("acquisition.x", series("x", data), "project", **keywords)) as file:
        dataset = file["acquisition/x/data"]
        filters = {
            dataset.id.get_create_plist().get_filter(i)[0] for i in range(len(dataset._filters))
        }
        assert filters <= {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE}
        return dataset[...]


@given(
    dtype=st.sampled_from(["i2", ">i2", "u2", "u1", "i4", "u8", "f4", "f8", ">f8", "?"]),
    shape=st.sampled_from(
        [(300_001,), (40_000, 33), (9000, 385), (7, 700, 900), (3, 50, 40, 9), (2, 70_000)]
    ),
    compress=st.sampled_from(["fast", "fast", "small", "none"]),
    jobs=st.integers(1, 3),
    spread=st.sampled_from([1, 7, 30_000]),
    layout=st.sampled_from([np.ascontiguousarray, np.asfortranarray, np.flip]),
)
def test_hdf5_reads_back_what_the_pipeline_encoded(dtype, shape, compress, jobs, spread, layout):
    data = layout(np.random.default_rng(spread).integers(-spread, spread, shape).astype(dtype))
    back = stored(data, compress=compress, jobs=jobs)
    assert back.dtype == data.dtype.newbyteorder("=")
    assert np.array_equal(back, data)


@given(st.lists(st.sampled_from([0, 1, 999, 70_000, 300_000]), min_size=1, max_size=5))
def test_a_stream_may_come_in_blocks_of_any_length(lengths):
    data = np.arange(sum(lengths) * 2).reshape(-1, 2) + 2**60
    np.testing.assert_array_equal(
        stored(Stream(iter(np.split(data, np.cumsum(lengths)[:-1])))), data
    )


@pytest.mark.parametrize("first", [3, 3_000_000])
def test_a_stream_widens_when_a_later_block_needs_it(first):
    blocks = [np.ones(first, "i2"), np.array([70_000]), np.array([2.5])]
    np.testing.assert_array_equal(stored(Stream(iter(blocks))), np.concatenate(blocks))


def test_a_stream_may_reuse_its_buffer():
    def blocks(buffer=np.zeros(1000)):  # noqa: B008
        for value in range(600):
            buffer[:] = value
            yield buffer

    np.testing.assert_array_equal(stored(Stream(blocks())), np.repeat(np.arange(600), 1000))


def test_blocks_that_do_not_fit_together_are_refused():
    assert "rows of shape (3,)" in refusal(series("x", Stream([np.ones((2, 2)), np.ones((2, 3))])))
    assert "without changing" in refusal(
        series("x", Stream([np.array([0.5]), np.array([2**60 + 1])]))
    )


def test_an_array_whose_slices_belie_its_shape_is_refused():
    class Short(LazyArray):
        shape, dtype = (10,), np.dtype(float)

        def read(self, start, stop):
            return np.ones(3)

    assert "acquisition.x.data" in refusal(series("x", Short()))


def test_memory_stays_flat(tmp_path):
    def peak(rows):
        with (tmp_path / "raw").open("wb") as file:
            file.truncate(rows * 128)
        tracemalloc.start()
        write_part("acquisition.x", series("x", FileArray("raw", "i2", (rows, 64))), "p", jobs=2)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(3_000_000) < min(peak(300_000) + 8e6, 40e6)


def test_a_source_that_changes_while_it_is_read_is_refused(tmp_path):
    class Growing(FileArray):
        def read(self, start, stop):
            with self.path.open("ab") as file:
                file.write(b"more")
            return super().read(start, stop)

    np.ones(100).tofile("raw")
    assert "changed while it was read" in refusal(series("x", Growing("raw", "f8", (100,))))
