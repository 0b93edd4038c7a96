"""One signal per call, on a prepared operator, is checked and solved as a batch is."""

import numpy as np
import pytest

import qiht_native as qn
from helpers import assert_identical, awkward_matrix, gaussian_case, sense

CASES = {
    "real": lambda: gaussian_case(),
    "signs": lambda: gaussian_case(1, dtype="f4"),
    "complex": lambda: gaussian_case(dtype=complex),
    "preconditioned": lambda: sense(awkward_matrix("masks", 0, 96, 160), 2, 4, 8),
    "callback": lambda: sense(qn.operators.dct(96, 160, 0), 2, 4, 8),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("as_codes", [False, True])
def test_a_loop_gives_what_unprepared_calls_give(name, as_codes):
    A, y, k, q, _ = CASES[name]()
    op = qn.as_operator(A)
    options = [{}] * 3 + [{"max_iter": 3, "history": True}] * 2 + [{"step": 1e-3}] * 3
    for row, option in zip(q.encode(y) if as_codes else y, options, strict=True):
        result, batch = qn.qiht(op, row, k, q, **option), qn.qiht(A, row[None], k, q, **option)
        for field in ("x", "support", "iterations", "status", "mismatches"):
            np.testing.assert_array_equal(getattr(result, field), getattr(batch, field)[0])
        assert (result.history is None) == (batch.history is None)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"k": 1.0}, "k must be an integer"),
        ({"k": True}, "k must be an integer"),
        ({"k": np.ones(2)}, "k must be an integer"),
        ({"y": np.full(96, np.nan)}, "finite"),
        ({"y": np.full(96, 0.1)}, "levels"),
        ({"y": np.ones(95)}, "96 rows"),
        ({"quantizer": qn.Quantizer.lloyd_max(3)}, "levels"),
    ],
)
def test_a_changed_argument_is_checked(change, words):
    A, y, _, q, _ = gaussian_case()
    call = {"A": qn.as_operator(A), "y": y[0], "k": 1, "quantizer": q}
    first = qn.qiht(**call)
    with pytest.raises((ValueError, TypeError), match=words):
        qn.qiht(**{**call, **change})
    assert_identical(qn.qiht(**call), first)


def test_each_diverging_call_warns_at_its_caller():
    A, y, k, q, _ = gaussian_case()
    op = qn.as_operator(A)
    for row in y[:2]:
        with pytest.warns(qn.ConvergenceWarning) as caught:
            qn.qiht(op, row, k, q, step=1e308)
        assert caught[0].filename == __file__
