import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qiht_native as qn
from helpers import normal
from qiht_native import Quantizer
from qiht_native import consistency_cost as J


@st.composite
def cost_cases(draw):
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    table = np.sort(rng.normal(size=2 * draw(st.integers(2, 40)) - 1))
    return Quantizer(table[1::2], table[::2]), *rng.normal(size=(3, 4, draw(st.integers(1, 9))))


@given(cost_cases())
def test_the_cost_is_the_sum_over_the_thresholds_crossed(case):
    q, u, v, w = case
    np.testing.assert_allclose(J(u, v, q), qn.reference.consistency_cost(u, v, q), atol=1e-12)
    np.testing.assert_allclose(J(u + 1j * w, v + 1j * u, q), J(u, v, q) + J(w, u, q), atol=1e-12)


@given(cost_cases(), st.floats(0, 1))
def test_the_cost_is_convex(case, t):
    q, u, v, w = case
    assert (J(t * u + (1 - t) * w, v, q) <= t * J(u, v, q) + (1 - t) * J(w, v, q) + 1e-12).all()


@given(cost_cases())
def test_the_cost_sees_only_the_bins_of_v(case):
    q, u, v, _ = case
    assert (J(v, q(v), q) == 0).all()
    np.testing.assert_array_equal(J(u, v, q), J(u, q(v), q))


@given(cost_cases())
def test_the_difference_of_levels_is_a_subgradient(case):
    q, u, v, w = case
    assert (J(w, v, q) >= J(u, v, q) + np.sum((q(u) - q(v)) * (w - u), axis=-1) - 1e-12).all()


@given(cost_cases())
def test_at_one_bit_the_cost_is_one_sided_l1(case):
    _, u, v, _ = case
    expected = 2 * np.sqrt(2 / np.pi) * np.maximum(-np.sign(v) * u, 0).sum(axis=-1)
    np.testing.assert_allclose(J(u, v, Quantizer.lloyd_max(1)), expected)


def test_the_cost_tends_to_half_the_squared_distance():
    u, v = np.random.default_rng(0).normal(size=(2, 200))
    errors = [
        abs(J(u, v, Quantizer.lloyd_max(b)) / np.sum((u - v) ** 2) * 2 - 1) for b in (2, 8, 16)
    ]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 1e-4


def test_a_worked_cost():
    assert J([2.5], [-5], Quantizer([0, 2], [-1, 1, 4])) == 2 * 2.5 + 3 * 0.5


@given(st.integers(-300, 300), st.sampled_from([float, complex]))
def test_snr_is_angular_at_any_scale(exponent, dtype):
    x, e = normal(np.random.default_rng(0), (2, 3, 8), dtype)
    unit = [a / np.linalg.norm(a, axis=-1, keepdims=True) for a in (x, e)]
    expected = -20 * np.log10(np.linalg.norm(unit[0] - unit[1], axis=-1))
    np.testing.assert_allclose(qn.snr(x * 10.0**exponent, e * 10.0**-exponent), expected)


def test_snr_of_exact_and_zero_estimates():
    assert qn.snr([3, 4], [[6, 8], [0, 0]]).tolist() == [np.inf, 0]


def test_hamming_distance_is_a_share():
    assert qn.hamming_distance([[1, -1, 1, 1], [1, 1, 1, 1]], [1, 1, 1, 1]).tolist() == [0.25, 0]
    assert qn.hamming_distance([1 + 1j, 1 + 1j], [1 - 1j, 1 + 1j]) == 0.25
    levels = Quantizer.lloyd_max(2).levels
    assert qn.hamming_distance(levels, levels.astype(np.float32)) == 0


@pytest.mark.parametrize(
    "metric", [qn.snr, qn.hamming_distance, lambda u, v: J(u, v, Quantizer.sign())]
)
@pytest.mark.parametrize(
    ("a", "b", "words"),
    [
        ([1, 2], [1], "shape"),
        ([[1]] * 2, [[1]] * 3, "shape"),
        ([], [], "shape"),
        ([1], [np.nan], "finite"),
    ],
)
def test_metrics_refuse_bad_pairs(metric, a, b, words):
    with pytest.raises(ValueError, match=words):
        metric(a, b)


def test_snr_refuses_a_zero_signal():
    with pytest.raises(ValueError, match="no direction"):
        qn.snr([0, 0], [1, 1])


def test_codes_are_not_compared_with_values():
    z, q = normal(np.random.default_rng(0), 50), Quantizer.lloyd_max(2)
    with pytest.raises(ValueError, match="may be bin codes"):
        J(z, q.encode(z), q)
    with pytest.raises(ValueError, match="may be bin codes"):
        J(z, z > 0, Quantizer.sign())
    with pytest.raises(ValueError, match="of one kind"):
        qn.hamming_distance(z > 0, np.sign(z))
    assert J([0.2, 0.9], np.uint8([0, 1]), Quantizer([0.5], [0, 1])) == 0


@pytest.mark.parametrize("scale", [1, 1e-300, 1e300])
def test_the_plain_snr_counts_a_wrong_amplitude(scale):
    x = scale * np.array([3.0, 4j])
    np.testing.assert_allclose(
        qn.snr(x, [1.1 * x, 0 * x, -x], angular=False), [20, 0, -6.0206], atol=1e-4
    )
    assert qn.snr(x, x, angular=False) == np.inf
