"""An unknown offset, and missing measurements."""

import numpy as np
import pytest
import pywt

import qiht_native as qn
from helpers import assert_identical, awkward_matrix, gaussian_case, sense
from qiht_native import Quantizer


@pytest.mark.parametrize("kind", ["real", "complex", "many entries"])
@pytest.mark.parametrize("bits", [2, 4])
def test_an_offset_is_learned_and_costs_under_a_decibel(kind, bits):
    k, dtype = 90 if kind == "many entries" else 12, complex if kind == "complex" else float
    A, y, _, q, x = gaussian_case(bits, 512, 1024, k, 256, dtype)
    z = x @ A.T
    offset = np.linspace(-0.4, 0.4, 256) * z.real.std() * (1 - 0.5j if dtype is complex else 1)
    result = qn.recover(A, q(z + offset[:, None]), q, offset=True)
    plain = qn.recover(A, y, q)
    assert plain.offset is None
    assert qn.snr(x, result.x, angular=False).mean() > qn.snr(x, plain.x, angular=False).mean() - 1
    assert np.abs(result.offset - offset).mean() < 0.06 * z.real.std()
    assert result.doubtful.mean() < 0.02


def test_an_offset_is_told_from_what_masks_have_in_common():
    A, _, _, q, x = sense(awkward_matrix("masks", 0), 4, 12, 64)
    z = x @ A.T + 0.2
    result = qn.recover(A, q(z), q, offset=True)
    # At best, each signal's mean measurement is known, and tells nothing about it.
    best = qn.recover(A - A.mean(axis=0), q(z), q, dither=z.mean(axis=1, keepdims=True) + 0 * z)
    assert qn.snr(x, result.x).mean() > qn.snr(x, best.x).mean() - 0.5
    np.testing.assert_allclose(result.offset, 0.2, atol=0.03)


@pytest.mark.parametrize("threshold", [0, 3])
@pytest.mark.parametrize("solver", [qn, qn.reference])
def test_at_one_bit_an_offset_is_as_good_as_known(solver, threshold):
    A, _, _, q, x = gaussian_case(1, 512, 256, 6, 16)
    signs = x @ A.T + 0.4 > 0
    moved = Quantizer([threshold], q.levels + threshold)
    learned = solver.recover(A, signs, moved, offset=True)
    known = qn.recover(A, signs, q, dither=np.full(512, 0.4))
    assert qn.snr(x, learned.x).mean() > qn.snr(x, known.x).mean() - 0.7
    assert learned.offset.mean() == pytest.approx(0.4 + threshold, abs=0.04)


def test_an_offset_may_dwarf_the_signal_and_is_saved(tmp_path):
    A, _, _, _, x = gaussian_case()
    q = Quantizer.uniform(10, 0.1)
    result = qn.recover(A, q(x @ A.T + 40), q, offset=True)
    assert qn.snr(x, result.x, angular=False).mean() > 35
    for name in ("x.npz", "x.mat"):
        qn.io.save_result(tmp_path / name, result)
        np.testing.assert_allclose(
            qn.io.load_result(tmp_path / name)[0].offset, [40] * 8, atol=0.02
        )


@pytest.mark.parametrize(("bits", "m"), [(1, 1024), (3, 256)])
@pytest.mark.parametrize("prior", [None, qn.priors.Waveform()], ids=repr)
def test_masking_rows_is_as_good_as_leaving_them_out(bits, m, prior):
    A, _, _, q, x = gaussian_case(bits, m, 1024, 16, 32)
    if prior is not None:
        x = np.array([np.roll(pywt.data.ecg() + 56.0, 30 * i) for i in range(32)])
        x /= np.linalg.norm(x, axis=1, keepdims=True)
    y, gone = q(x @ A.T), np.arange(m) % 3 == 0
    masked = qn.recover(A, np.ma.masked_invalid(np.where(gone, np.nan, y)), q, prior=prior)
    left_out = qn.recover(A[~gone], y[:, ~gone], q, prior=prior)
    assert qn.snr(x, masked.x).mean() == pytest.approx(qn.snr(x, left_out.x).mean(), abs=0.5)
    assert not masked.doubtful.any()


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("as_codes", [False, True])
def test_what_is_under_a_mask_does_not_matter(dtype, as_codes):
    A, y, _, q, x = gaussian_case(dtype=dtype)
    mask, y = np.random.default_rng(0).random(y.shape) < 0.2, q.encode(y) if as_codes else y
    spoiled = y.copy()
    spoiled[mask] = 99
    result = qn.recover(A, np.ma.array(spoiled, mask=mask), q)
    assert_identical(result, qn.recover(A, np.ma.array(y, mask=mask), q))
    assert qn.snr(x, result.x).mean() > 18
    assert_identical(qn.recover(A, np.ma.array(y), q), qn.recover(A, y, q))
    with pytest.raises(ValueError, match="only recover and tones take a masked y"):
        qn.qiht(A, np.ma.array(y, mask=mask), 4, q)


@pytest.mark.parametrize("solver", [qn, qn.reference])
@pytest.mark.parametrize("prior", [None, qn.priors.Joint(), qn.priors.Waveform()], ids=repr)
@pytest.mark.parametrize("others", [False, True])
def test_a_signal_with_nothing_left_is_zero_and_doubtful(solver, prior, others):
    A, y, _, q, _ = gaussian_case(count=3)
    mask = np.broadcast_to([[True], [others], [others]], y.shape)
    with pytest.warns(qn.AccuracyWarning):
        result = solver.recover(A, np.ma.array(y, mask=mask), q, prior=prior, offset=True)
    assert result.doubtful[0]
    assert not result.x[0].any()
    assert np.isfinite(result.std).all()
