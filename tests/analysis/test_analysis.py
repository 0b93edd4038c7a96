"""The analysis that is kept with an operator."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import qiht_native as qn
from helpers import awkward_matrix
from qiht_native._analysis import analysis_of


def test_racing_threads_get_one_analysis_and_one_plan():
    op = qn.as_operator(awkward_matrix("masks", 0, 200, 300))
    with ThreadPoolExecutor(8) as pool:
        plans = list(pool.map(lambda _: analysis_of(op).plan, range(8)))
    assert all(plan is plans[0] for plan in plans)
    assert plans[0].products.adjoint_of is not None


def test_an_analysis_is_neither_pickled_nor_copied():
    op = qn.as_operator(awkward_matrix("masks", 0, 20, 30))
    before = pickle.dumps(op)
    assert analysis_of(op).plan.products.kernel.block == 1
    assert pickle.dumps(op) == before
    assert analysis_of(copy.copy(op)) is not analysis_of(op)
