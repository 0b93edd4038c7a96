import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import qiht_native as qn
from qiht_native import Quantizer

# Max (1960): the positive levels, the positive thresholds and the mean squared error.
MAX_TABLE = {
    1: ([0.7979], [], 0.3634),
    2: ([0.4528, 1.510], [0.9816], 0.1175),
    3: ([0.2451, 0.7560, 1.344, 2.152], [0.5006, 1.050, 1.748], 0.03454),
    4: (
        [0.1284, 0.3881, 0.6568, 0.9424, 1.256, 1.618, 2.069, 2.733],
        [0.2582, 0.5224, 0.7995, 1.099, 1.437, 1.844, 2.401],
        0.009497,
    ),
}


def edges_of(q):
    return np.concatenate([[-np.inf], q.thresholds, [np.inf]])


def gaussian_error(q):
    edges = edges_of(q)
    return 1 + np.sum(
        q.levels**2 * np.diff(norm.cdf(edges)) + 2 * q.levels * np.diff(norm.pdf(edges))
    )


@pytest.mark.parametrize("bits", MAX_TABLE)
def test_lloyd_max_matches_the_published_table(bits):
    levels, thresholds, error = MAX_TABLE[bits]
    q = Quantizer.lloyd_max(bits)
    np.testing.assert_allclose(q.levels[len(levels) :], levels, rtol=7e-4)
    np.testing.assert_allclose(q.thresholds[len(levels) :], thresholds, rtol=7e-4)
    assert gaussian_error(q) == pytest.approx(error, rel=7e-4)


@pytest.mark.parametrize("bits", range(1, 17))
def test_lloyd_max_is_optimal_and_exactly_symmetric(bits):
    q = Quantizer.lloyd_max(bits)
    upper = edges_of(q)[2 ** (bits - 1) :]
    means = np.diff(norm.pdf(upper)) / np.diff(norm.sf(upper))
    np.testing.assert_allclose(q.levels[2 ** (bits - 1) :], means, rtol=0, atol=1e-10)
    np.testing.assert_allclose(q.thresholds, (q.levels[1:] + q.levels[:-1]) / 2, rtol=1e-15)
    np.testing.assert_array_equal(q.levels, -q.levels[::-1])
    np.testing.assert_array_equal(q.thresholds, -q.thresholds[::-1])
    assert q.bits == bits


@pytest.mark.parametrize(
    ("bits", "step"),
    list(enumerate([1.596, 0.9957, 0.5860, 0.3352, 0.1881, 0.1041, 0.0569, 0.0308], 1)),
)
def test_the_default_uniform_step_is_the_published_one(bits, step):
    np.testing.assert_allclose(
        np.diff(Quantizer.uniform(bits, scale=3).levels), 3 * step, rtol=2e-3
    )


@pytest.mark.parametrize("bits", [10, 16])
def test_the_default_uniform_step_beats_its_neighbours(bits):
    step = np.diff(Quantizer.uniform(bits).levels)[0]
    errors = [gaussian_error(Quantizer.uniform(bits, step * f)) for f in (0.97, 1, 1.03)]
    assert np.argmin(errors) == 1


def test_uniform_is_mid_rise_and_saturates():
    q = Quantizer.uniform(2, step=2)
    np.testing.assert_array_equal(q([-99, -2, -0.1, 0, 1.9, 2, 99]), [-3, -1, -1, 1, 1, 3, 3])


def test_zero_goes_to_the_upper_bin():
    np.testing.assert_array_equal(Quantizer.sign()([0.0, -0.0, -5e-324]), [1, 1, -1])


@given(
    count=st.integers(2, 700),
    size=st.integers(0, 150),
    dtype=st.sampled_from(["f4", "f8", ">f8", "c8", "c16"]),
    exponent=st.integers(-20, 20),
    seed=st.integers(0, 99),
)
def test_any_table_quantizes_as_a_search_does(count, size, dtype, exponent, seed):
    rng = np.random.default_rng(seed)
    table = (np.cumsum(rng.uniform(0.1, 1, 2 * count - 1)) - count / 2) * 10.0**exponent
    q = Quantizer(table[1::2], table[::2])
    # Values on and beside the thresholds are the hard ones.
    z = rng.choice(table, (2, size)) * rng.choice([1, 1 + 1e-7, 1 - 1e-7, 1.3], (2, size))
    z = (z + 1j * z[::-1] if "c" in dtype else z).astype(dtype)[:, ::-1]
    np.testing.assert_array_equal(q(z), qn.reference.quantize(z, q))
    np.testing.assert_array_equal(
        q.decode(q.encode(z)), qn.reference.decode(qn.reference.encode(z, q), q)
    )
    np.testing.assert_array_equal(q.decode(q.encode(z)).astype(dtype), q(z))


def test_types_and_shapes_follow_the_input():
    q = Quantizer.lloyd_max(2)
    assert q(np.float32([1])).dtype == np.float32
    assert q([1]).dtype == np.float64
    assert q(0.1) == q.levels[2]
    assert q.encode(np.zeros((0, 3))).shape == (0, 3)
    assert q.encode([0.0]).dtype == np.uint8
    assert Quantizer.uniform(16).encode([1e9]).tolist() == [65535]
    assert q.encode([2 - 0.1j]).tolist() == [(3, 1)]


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: Quantizer([0, 1], [0, 1]), ValueError, "1 entries for 2 levels"),
        (
            lambda: Quantizer([1, 0], [0, 1, 2]),
            ValueError,
            "thresholds must be strictly increasing",
        ),
        (lambda: Quantizer([0], [1, 1]), ValueError, "levels must be strictly increasing"),
        (lambda: Quantizer([np.inf], [0, 1]), ValueError, "thresholds must be finite"),
        (lambda: Quantizer([], [1]), ValueError, "between 2 and"),
        (lambda: Quantizer([0], [[0, 1]]), ValueError, "one-dimensional"),
        (lambda: Quantizer([0j], [0, 1]), TypeError, "real"),
        (lambda: Quantizer.lloyd_max(0), ValueError, "bits must be between 1 and 16"),
        (lambda: Quantizer.lloyd_max(2.0), TypeError, "bits must be an integer"),
        (lambda: Quantizer.lloyd_max(2, np.nan), ValueError, "scale must be positive"),
        (lambda: Quantizer.uniform(2, step=0), ValueError, "step must be positive"),
        (lambda: Quantizer.sign()([0, np.nan]), ValueError, "nan at index 1"),
        (lambda: Quantizer.sign().encode([np.inf] * 99), ValueError, "z must be finite"),
        (lambda: Quantizer.sign()("1"), TypeError, "z must be an array of numbers"),
        (lambda: Quantizer.sign().decode([2]), ValueError, "between 0 and 1"),
        (lambda: Quantizer.sign().decode([-1]), ValueError, "between 0 and 1"),
        (lambda: Quantizer.sign().decode([1.0]), TypeError, "integers"),
        (lambda: Quantizer.lloyd_max(2, 1e50)(np.float32([1])), ValueError, "float32"),
        (lambda: Quantizer.fit([1, 1, 2, 3], 2), ValueError, "3 distinct values"),
        (lambda: Quantizer.fit([1, np.nan], 1), ValueError, "samples must be finite"),
    ],
)
def test_bad_input_names_its_cause(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_a_quantizer_is_an_immutable_value():
    levels = np.array([-1.0, 1.0])
    q = Quantizer([0], levels)
    levels[0] = -7
    assert q == Quantizer.sign() == pickle.loads(pickle.dumps(q))
    assert hash(q) == hash(Quantizer.sign())
    with pytest.raises(ValueError, match="read-only"):
        q.levels[0] = 0


@pytest.mark.parametrize("bits", [1, 3, 6])
def test_fit_finds_lloyd_max_on_gaussian_quantiles(bits):
    samples = 5 + 1e-3 * norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    fitted, best = Quantizer.fit(samples, bits), Quantizer.lloyd_max(bits)
    standard = Quantizer((fitted.thresholds - 5) * 1e3, (fitted.levels - 5) * 1e3)
    assert gaussian_error(standard) == pytest.approx(gaussian_error(best), rel=0.01)


@given(bits=st.integers(1, 5), seed=st.integers(0, 99), zeros=st.integers(0, 5000))
def test_fitted_levels_are_the_means_of_their_bins(bits, seed, zeros):
    samples = np.append(np.random.default_rng(seed).standard_t(2, 400), np.zeros(zeros))
    q = Quantizer.fit(samples, bits)
    codes = q.encode(samples)
    np.testing.assert_allclose(
        np.bincount(codes, samples) / np.bincount(codes), q.levels, atol=1e-9
    )


def test_fit_reproduces_data_that_is_already_quantized():
    np.testing.assert_allclose(Quantizer.fit([0] * 999 + [1, 2, 50], 2).levels, [0, 1, 2, 50])


@pytest.mark.parametrize("bits", [1, 3, 16])
@pytest.mark.parametrize("ends", [(0, 3.3), (-5, 5), [-7, -2], np.array([-128, 127], np.int8)])
def test_a_range_is_cut_into_equal_bins_with_levels_in_their_middles(ends, bits):
    q, edges = Quantizer.uniform(bits, range=ends), np.linspace(*map(float, ends), 2**bits + 1)
    np.testing.assert_allclose(q.thresholds, edges[1:-1], atol=1e-12)
    np.testing.assert_allclose(q.levels, (edges[:-1] + edges[1:]) / 2, atol=1e-12)
    assert q.encode([-1e9, *ends, 1e9]).tolist() == [0, 0, 2**bits - 1, 2**bits - 1]


def test_a_symmetric_range_is_the_quantizer_of_its_step():
    assert Quantizer.uniform(4, range=(-0.7, 0.7)) == Quantizer.uniform(4, step=1.4 / 16)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"range": (0, 1), "step": 0.1}, ValueError, "step and range"),
        ({"range": (1, 0)}, ValueError, "low below high"),
        ({"range": (2, 2)}, ValueError, "low below high"),
        ({"range": (0, np.inf)}, ValueError, "range must be finite"),
        ({"range": (np.nan, 1)}, ValueError, "range must be finite"),
        ({"range": (0, 1, 2)}, ValueError, "range must be two real numbers.*shape"),
        ({"range": (0, 1e-300)}, ValueError, "range must give bins"),
        ({"range": (-1e308, 1e308)}, ValueError, "range must give bins"),
        ({"range": (1e16, 1e16 + 8)}, ValueError, "too narrow"),
        ({"range": 5}, TypeError, "range must be two real numbers"),
        ({"range": (0, None)}, TypeError, "range must be two real numbers"),
        ({"range": (0, 1j)}, TypeError, "range must be two real numbers"),
        ({"range": "01"}, TypeError, "range must be two real numbers"),
    ],
)
def test_a_bad_range_is_refused(options, error, words):
    with pytest.raises(error, match=words):
        Quantizer.uniform(8, **options)
