"""Our deflate encoder, judged by three decoders that share no code with it."""

import os
import zlib

import deflate
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from isal import isal_zlib

from exp2nwb.dict2nwb import chunks


def skewed(seed, size, shape):
    rng = np.random.default_rng(seed)
    shares = {
        "flat": np.ones(256),
        "halving": 0.5 ** np.arange(256.0),  # makes the deepest tree
        "golden": 0.618 ** np.arange(256.0),
        "two": np.r_[1, 1, np.zeros(254)],
        "random": rng.random(256) ** 30,
    }[shape]
    return rng.permutation(256).astype("u1")[rng.choice(256, size, p=shares / shares.sum())]


@pytest.fixture(autouse=True)
def compiled():
    if chunks._speedups is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("installed without a C compiler")


@settings(max_examples=300)
@given(
    st.integers(0, 999),
    st.one_of(st.integers(1, 70), st.integers(1, 200_000)),
    st.sampled_from(["flat", "halving", "golden", "two", "random"]),
    st.booleans(),
)
def test_decoders_read_it_back(seed, size, shape, fools_the_sample):
    data = skewed(seed, size, shape)
    if fools_the_sample:  # every byte that is not sampled gets the longest code
        data[np.arange(size) % 7 > 0] = np.bincount(data, minlength=256).argmin()
    packed = chunks.Encoding((size,), "fast", literals=True).encode(data)
    decoded = (
        zlib.decompress(packed),
        isal_zlib.decompress(packed),
        deflate.zlib_decompress(packed, size),
    )
    assert all(bytes(result) == data.tobytes() for result in decoded)


def test_it_is_chosen_for_noise_and_comes_near_the_entropy():
    noise = np.random.default_rng(0).normal(0, 6, (4000, 32)).round().astype("i2")
    encoding = chunks.Encoding.choose(noise, noise.shape, "fast")
    assert encoding.literals
    assert len(encoding.encode(noise)) < 1.03 * noise.size * (4.63 + 1.5) / 8
    assert len(encoding.encode(noise * 0)) < noise.nbytes / 100


@given(st.tuples(*[st.integers(1, 70)] * 2), st.permutations(range(2)), st.sampled_from([1, -1, 2]))
def test_shuffling_takes_any_strides(shape, axes, step):
    words = (
        np.random.default_rng(0)
        .integers(2**16, size=shape, dtype="u2")
        .transpose(axes)[..., ::step]
    )
    expected = words.copy().reshape(-1).view("u1").reshape(-1, 2).T.tobytes()
    assert chunks.shuffled(words).tobytes() == expected


def test_without_the_compiled_encoder_isal_does_the_work(monkeypatch):
    monkeypatch.setattr(chunks, "_speedups", None)
    data = skewed(0, 10_000, "golden").view("i2").reshape(-1, 20)[:, :10]
    packed = chunks.Encoding(data.shape, "fast", shuffle=True).encode(data)
    assert zlib.decompress(packed) == data.copy().view("u1").reshape(-1, 2).T.tobytes()
    assert not chunks.Encoding.choose(data, data.shape, "fast").literals
