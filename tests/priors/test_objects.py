"""The priors as values, and their arguments."""

import pickle
import zipfile

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import qiht_native as qn
from helpers import allows_doubt, gaussian_case
from qiht_native.priors import Denoiser, Image, Joint, Learned, Sparse, Waveform

ECG = pywt.data.ecg()
LEARNED = Learned.fit(ECG)
ALL = [Sparse(), Sparse(True, [1, 2]), Joint(True), Waveform(), Image((3, 4)), LEARNED]


@pytest.mark.parametrize("prior", [*ALL, Denoiser(np.minimum)], ids=repr)
def test_a_prior_is_an_immutable_value_with_a_short_repr(prior):
    copy = pickle.loads(pickle.dumps(prior))
    assert copy == prior
    assert hash(copy) == hash(prior)
    assert prior != Joint()
    assert len(repr(prior)) < 50
    with pytest.raises(AttributeError, match="immutable"):
        prior.nonnegative = True


def test_weights_are_copied_and_cannot_be_written():
    weights = np.ones(4)
    prior, weights[0] = Sparse(weights=weights), 5
    assert prior.weights.tolist() == [1, 1, 1, 1]
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(prior)).weights[0] = 2


@pytest.mark.parametrize(
    ("make", "error", "text"),
    [
        (lambda: Sparse("yes"), TypeError, "nonnegative must be True or False"),
        (lambda: Sparse(weights=[1, -1]), ValueError, "none negative"),
        (lambda: Sparse(weights=[0, 0]), ValueError, "some positive"),
        (lambda: Sparse(weights=[1, np.nan]), ValueError, "weights must be finite"),
        (lambda: Sparse(weights=np.ones((2, 2))), ValueError, r"shape \(n,\)"),
        (lambda: Sparse(weights=[1, 2]), ValueError, "2 weights, but A has 160 columns"),
        (lambda: Image((4, 0)), ValueError, "shape must be at least 1"),
        (lambda: Image((2, 2, 2, 20)), ValueError, "1 to 3 axes"),
        (lambda: Image((10, 10)), ValueError, "100 entries, but A has 160 columns"),
        (lambda: Denoiser("bm3d"), TypeError, "function must be callable"),
        (lambda: Learned(), TypeError, "Learned.fit"),
        (lambda: Learned.fit(np.ones((3, 100))), ValueError, "constant"),
        (lambda: Learned.fit(np.ones((100, 3))), ValueError, "at least 8 samples"),
        (lambda: Learned.fit(ECG * 1j), TypeError, "must be real"),
        (lambda: Learned.fit(ECG * np.nan), ValueError, "examples must be finite"),
        (lambda: "waveform", TypeError, "prior must come from qiht_native.priors"),
        (lambda: Waveform, TypeError, r"as in Waveform\("),
        (lambda: np.minimum, TypeError, "wrap a function in priors.Denoiser"),
        (Joint, ValueError, "channels along axis -2"),
    ],
)
def test_a_bad_prior_is_refused_with_its_cause(make, error, text):
    A, y, _, q, _ = gaussian_case()
    with pytest.raises(error, match=text):
        qn.recover(A, y[0], q, prior=make())


@pytest.mark.parametrize("prior", [Sparse(True), LEARNED], ids=repr)
@allows_doubt
def test_a_prior_for_real_signals_implies_real(prior):
    A, _, _, q, x = gaussian_case(dtype=complex, complex_signal=False)
    y = q(np.abs(x) @ A.T)
    assert qn.recover(A, y, q, prior=prior, flips=0).x.dtype == float
    with pytest.raises(TypeError, match="is for real signals"):
        qn.recover(A.real, y, q, prior=prior)


@pytest.mark.parametrize("scale", [1e-200, 1e200, -1])
def test_what_is_learned_does_not_depend_on_the_scale_or_the_baseline(scale):
    A, q = qn.operators.gaussian(256, 1024, 0), qn.Quantizer.lloyd_max(3, np.linalg.norm(ECG))
    priors = LEARNED, Learned.fit((ECG + 1000.0) * scale)
    first, second = (qn.recover(A, q(A.forward(ECG)), q, prior=prior).x for prior in priors)
    assert qn.snr(first, second, angular=False) > 35


def test_a_saved_prior_is_plain_arrays_with_a_version(tmp_path):
    LEARNED.save(path := tmp_path / "ecg.npz")
    assert Learned.load(path) == LEARNED
    stored = dict(np.load(path, allow_pickle=False))
    assert stored["format_version"] == 1
    with pytest.raises(FileExistsError):
        LEARNED.save(path, force=False)
    for change, text in [
        ({"format_version": 2}, "needs a newer qiht_native"),
        ({"axes": 2 * stored["axes"]}, "not one of Gaussians"),
        ({"weights": np.ones(50)}, "shapes do not fit"),
        ({"weights": np.array([print], object)}, "allow_pickle"),
    ]:
        np.savez(path, **{**stored, **change})
        with pytest.raises(ValueError, match=f"ecg.npz cannot be read.*{text}"):
            Learned.load(path)
    with zipfile.ZipFile(path, "w"), pytest.raises(FileNotFoundError):
        Learned.load(tmp_path / "absent.npz")
    with pytest.raises(ValueError, match="was not written by"):
        Learned.load(path)


def test_a_damaged_file_is_refused_or_whole(tmp_path):
    prior = Learned.fit(ECG[:16])
    prior.save(path := tmp_path / "prior.npz")
    whole = path.read_bytes()

    @given(st.integers(0, len(whole) - 1), st.binary(max_size=4), st.booleans())
    def check(at, damage, cut):
        path.write_bytes(whole[:at] + damage + (b"" if cut else whole[at + len(damage) :]))
        try:
            loaded = Learned.load(path)
        except ValueError:
            return
        assert loaded == prior

    check()
