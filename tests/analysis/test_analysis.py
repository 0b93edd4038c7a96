"""The analysis that is kept with an operator."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import qiht_native as qn
from helpers import awkward_matrix
from qiht_native._analysis import analysis_of


def test_racing_threads_get_one_analysis_and_one_plan():
    op = qn.as_operator(awkward_matrix("masks", 0, 200, 300))
    y = op.forward(qn.sparse_signals(300, 4, seed=0))
    with ThreadPoolExecutor(8) as pool:
        runs = list(pool.map(lambda _: (analysis_of(op), qn.iht(op, y, 4).x), range(8)))
    for analysis, x in runs:
        assert analysis is runs[0][0]
        np.testing.assert_array_equal(x, qn.iht(op.to_dense(), y, 4).x)


def test_an_analysis_is_neither_pickled_nor_copied():
    op = qn.as_operator(awkward_matrix("masks", 0, 20, 30))
    before = pickle.dumps(op)
    assert analysis_of(op).column_sizes().typical > 0
    assert pickle.dumps(op) == before
    assert analysis_of(copy.copy(op)) is not analysis_of(op)


def test_the_norms_of_columns_are_rounded_correctly_wherever_they_lie_in_memory():
    A = np.random.default_rng(0).integers(-9, 10, (20, 203)).astype(float)
    norms = qn.as_operator(A)._column_norms()
    np.testing.assert_array_equal(norms, np.sqrt(np.sum(A**2, axis=0)))
