"""The sweep of `bench/sweep` at its small size: `recover` beside baselines tuned on the truth.

``python -m bench.sweep --size small`` prints these cells, among the others.
"""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from bench.sweep import scoring
from bench.sweep.converters import CONVERTERS
from bench.sweep.instruments import INSTRUMENTS, SIZES, Setup

SIZE = SIZES["small"]


@pytest.fixture(scope="module")
def cells():
    """Every instrument behind every second converter, as on a chessboard."""
    return [
        scoring.score(instrument, converter, SIZE, seed=0, cache=False)
        for row, instrument in enumerate(INSTRUMENTS)
        for converter in list(CONVERTERS)[row % 2 :: 2]
    ]


@pytest.mark.slow
def test_recover_beats_the_best_baseline_on_average(cells):
    assert scoring.mean_gain(cells) > 1


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "most"), [("behind", 16), ("silent", 4), ("false alarm", 4)])
def test_few_cells_have_a_fault(cells, fault, most):
    """The limits are in percent. Small problems favour a baseline that is tuned on the truth."""
    faulty = [f"{c.instrument}, {c.converter}: {c}" for c in cells if fault in c.faults]
    assert scoring.percent(cells, fault) <= most, "\n".join(faulty)


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_an_instrument_has_a_true_adjoint(name):
    rng = np.random.default_rng(0)
    A = aslinearoperator(INSTRUMENTS[name](rng, SIZE).A)
    r, x = (rng.standard_normal(size) for size in A.shape)
    assert np.vdot(r, A.matvec(x)) == pytest.approx(np.vdot(A.rmatvec(r), x))


def test_the_score_counts_the_amplitude_but_not_the_mean_level():
    x = np.array([[101.0, 99.0]])
    assert scoring.snr(Setup("sparse", np.eye(2), x), 0.9 * x) == pytest.approx(20)
    assert scoring.snr(Setup("waveform", np.eye(2), x), x + 0.1) == pytest.approx(20)


@pytest.mark.parametrize(
    ("baseline", "ours", "doubtful", "faults"),
    [
        (20, 19.5, False, set()),
        (20, 18, False, {"behind"}),
        (20, 16, False, {"behind", "silent"}),
        (20, np.nan, False, {"behind", "silent"}),
        (20, 16, True, {"behind"}),
        (20, 21, True, {"false alarm"}),
        (5, 6, True, set()),
    ],
)
def test_a_cell_is_judged_by_its_gain_and_its_doubt(baseline, ours, doubtful, faults):
    assert scoring.Cell("", "", baseline, ours, doubtful, 0).faults == faults
