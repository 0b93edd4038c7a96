import itertools
from math import e, inf, log, pi, sqrt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qiht_native as qn
from qiht_native.theory import distance_guaranteed, measurements_needed, spe_distortion


def theorem_holds(m, n, k, delta, r, eta):
    return m - r >= 2 / delta * (
        2 * k * log(n) + r * log(m) + 4 * k * log(17 / delta) + log(2 * e / eta)
    )


def corollary_holds(m, n, k, distance, r, eta):
    delta = distance * k / (k + r)
    return m >= 2 / delta * (2 * k * log(max(n, m)) + 4 * k * log(17 / delta) + log(2 * e / eta))


@pytest.mark.parametrize(
    ("bound", "holds"), [("theorem", theorem_holds), ("corollary", corollary_holds)]
)
@given(
    n=st.integers(50, 10**6),
    k=st.integers(1, 50),
    distance=st.floats(1e-4, 0.99),
    r=st.integers(0, 500),
    eta=st.floats(1e-9, 1),
)
def test_the_calculators_invert_the_papers_conditions(bound, holds, n, k, distance, r, eta):
    options = {"mismatches": r, "failure": eta, "bound": bound}
    m = measurements_needed(n, k, distance, **options)
    assert holds(m, n, k, distance * (1 + 1e-12), r, eta)
    assert not holds(m - 1, n, k, distance * (1 - 1e-12), r, eta)
    assert distance * 0.9 < distance_guaranteed(m, n, k, **options) <= distance * (1 + 1e-12)


def test_too_few_measurements_guarantee_nothing():
    assert distance_guaranteed(256, 1024, 16) == inf


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: measurements_needed(64, 2, 1.0), "distance"),
        (lambda: measurements_needed(64, 65, 0.1), "k must"),
        (lambda: measurements_needed(64, 2, 0.1, failure=2), "failure"),
        (lambda: measurements_needed(64, 2, 0.1, bound="lemma"), "bound"),
        (lambda: distance_guaranteed(100, 64, 2, mismatches=51), "mismatches"),
    ],
)
def test_the_hypotheses_are_enforced(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_the_distortion_is_that_of_the_worst_support():
    A, u = np.random.default_rng(0).normal(size=(50, 7)), qn.sparse_signals(7, 2, seed=4)
    error = np.sign(A @ u) @ A / (sqrt(2 / pi) * 50) - u
    worst = max(np.linalg.norm(error[list(pair)]) for pair in itertools.combinations(range(7), 2))
    assert spe_distortion(A, 2, trials=1, seed=4) == pytest.approx(worst)


def test_the_distortion_falls_as_the_root_of_m():
    few, many = (spe_distortion(qn.operators.gaussian(m, 128, 0), 4) for m in (200, 3200))
    assert few / many == pytest.approx(4, rel=0.25)
