"""recover on operators that are far from random: uneven rows, sidelobes, harmonics."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import qiht_native as qn
from helpers import allows_doubt, gaussian_case, mean_snr, normal, sense
from qiht_native import Quantizer, operators
from qiht_native._analysis import instrument

GAINS = {"spread": np.geomspace(1, 1e3, 128), "one": np.r_[1e3, np.ones(127)]}


def oversampled(factor, dense=False):
    op = operators.fourier(64 * factor, rows=np.arange(64))
    return op.to_dense() if dense else op


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("gains", GAINS)
@allows_doubt
def test_the_gain_of_a_row_does_not_matter_to_its_sign(gains, wrap, monkeypatch):
    monkeypatch.setattr(instrument, "_LARGEST_RANK", 0)
    A, y, _, q, _ = case = gaussian_case(1, m=128, count=12)
    uneven = qn.recover(wrap(A * GAINS[gains][:, None]), y, q)
    assert mean_snr(case, uneven) > mean_snr(case, qn.recover(A, y, q)) - 2


@pytest.mark.parametrize("bits", [2, 4, 8])
@allows_doubt
def test_on_uneven_rows_recover_beats_qiht(bits):
    case = sense(gaussian_case(m=128).A * GAINS["spread"][:, None], bits, 4, 24)
    result = qn.recover(case.A, case.y, case.quantizer)
    assert mean_snr(case, result) > mean_snr(case, qn.qiht(*case.args))


def test_noise_is_learned_in_the_users_units_on_uneven_rows():
    A, _, _, q, x = sense(gaussian_case(m=128).A * GAINS["spread"][:, None], 12, 4, 12)
    y = q(x @ A.T + 2 * normal(np.random.default_rng(0), (12, 128)))
    assert np.median(qn.recover(A, y, q).noise) == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("factor", [2, 4])
@pytest.mark.parametrize(("bits", "least"), [(4, 35), (8, 57)])
def test_sidelobes_are_not_taken_for_entries(bits, least, factor, dense):
    A, y, _, q, x = sense(oversampled(factor, dense), bits, 3, 9)
    result = qn.recover(A, y, q)
    assert np.median(qn.snr(x, result.x)) > least
    error = np.linalg.norm(result.x - x, axis=1) / np.linalg.norm(result.std, axis=1)
    assert 0.4 < np.median(error) < 2.5


def test_a_compressible_spectrum_is_recovered_through_sidelobes():
    rng = np.random.default_rng(0)
    sizes = rng.permuted(np.tile(np.arange(1.0, 129) ** -1.5, (7, 1)), axis=1)
    x, op = sizes * np.exp(2j * np.pi * rng.random(sizes.shape)), oversampled(2)
    q = Quantizer.lloyd_max(8, op.forward(x).real.std())
    assert np.median(qn.snr(x, qn.recover(op, q(op.forward(x)), q).x)) > 20


def test_the_harmonics_of_one_bit_are_not_taken_for_tones():
    op, y, _, q, x = sense(operators.fourier(1024), 1, 4, 9)
    assert np.median(qn.snr(x, qn.recover(op, y, q).x)) > 33


@pytest.mark.filterwarnings("ignore::qiht_native.ConvergenceWarning")
@allows_doubt
def test_no_sparser_explanation_is_found_for_random_codes():
    q = Quantizer.lloyd_max(4)
    y = q(normal(np.random.default_rng(0), (4, 64), complex))
    result = qn.recover(oversampled(4), y, q)
    sure = np.linalg.norm(result.std, axis=1) < 0.3 * np.linalg.norm(result.x, axis=1)
    assert not (result.converged & sure).any()


@pytest.mark.filterwarnings("ignore::qiht_native.ConvergenceWarning")
@allows_doubt
def test_measurements_that_zero_explains_single_out_no_entry():
    # Hard thresholding returns zeros at the first k indices here, which are no evidence for them.
    result = qn.recover(np.eye(64), np.ones(64), Quantizer.sign())
    np.testing.assert_allclose(result.x, result.x.mean(), rtol=1e-6)
    q = Quantizer.lloyd_max(3)
    silence = qn.recover(oversampled(4), q(np.zeros(64, complex)), q)
    assert np.linalg.norm(silence.x) < 0.01
