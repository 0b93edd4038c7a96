"""`recover` against its plain statement in NumPy.

The two take different ways to one posterior, so they agree within its uncertainty, not bit by bit.
"""

import numpy as np
import pytest
import pywt
import scipy.ndimage
import scipy.stats
from scipy.sparse.linalg import aslinearoperator

import qiht_native as qn
from helpers import allows_doubt, assert_identical, gaussian_case, normal, sense
from qiht_native import Quantizer, operators, reference
from qiht_native._analysis import instrument
from qiht_native._result import fields_of
from qiht_native.priors import Denoiser, Image, Joint, Learned, Sparse, Waveform
from qiht_native.priors._base import Prior, Traits
from qiht_native.reference._channel import edge_moments
from routes import Method, methods_of

SOLVERS = qn.recover, reference.recover


def assert_agree(x, ours, plain, angular=False, std_factor=2):
    """They are nearer to each other than two estimates with independent errors, and as accurate."""
    for name, field in fields_of(ours).items():
        assert (field.shape, field.dtype) == ((own := fields_of(plain)[name]).shape, own.dtype)
    ours_unsure, plain_unsure = (np.sum(result.std**2, axis=-1) for result in (ours, plain))
    assert np.median(np.sum(abs(ours.x - plain.x) ** 2, axis=-1) / (ours_unsure + plain_unsure)) < 1
    assert 1 / std_factor < np.median(np.sqrt(ours_unsure / plain_unsure)) < std_factor
    gains = qn.snr(x, ours.x, angular=angular) - qn.snr(x, plain.x, angular=angular)
    assert abs(np.median(gains)) < 1.5


def compare(x, *arguments, angular=False, std_factor=2, **options):
    results = [recover(*arguments, **options) for recover in SOLVERS]
    assert_agree(x, *results, angular, std_factor)
    return results


def full_range(z, bits):
    peak = 1.01 * max(abs(z.real).max(), abs(z.imag).max())
    return Quantizer.uniform(bits, range=(-peak, peak))


def blur(n, width, step=1):
    return np.exp(-0.5 * ((np.arange(0, n, step)[:, None] - np.arange(n)) / width) ** 2)


#: Each gives an operator, and whether the signal is complex.
OPERATORS = {
    "wide": (lambda rng: normal(rng, (70, 130)), False),
    "tall": (lambda rng: normal(rng, (130, 70)), False),
    "complex signal": (lambda rng: normal(rng, (70, 130)), True),
    "complex wide": (lambda rng: normal(rng, (70, 130), complex), True),
    "complex tall": (lambda rng: normal(rng, (130, 70), complex), True),
    "real signal": (lambda rng: normal(rng, (40, 130), complex), False),
    "dct": (lambda rng: operators.dct(70, 128, 0), False),
    "fourier": (lambda rng: operators.fourier(130, rng.permutation(130)[:70]), True),
    "fourier, real signal": (lambda rng: operators.fourier(130, rng.permutation(130)[:50]), False),
    "products": (lambda rng: aslinearoperator(normal(rng, (70, 130))), False),
    "complex products": (lambda rng: aslinearoperator(normal(rng, (130, 70), complex)), True),
}


@pytest.mark.parametrize("kind", OPERATORS)
@pytest.mark.parametrize("dithered", [False, True])
@pytest.mark.parametrize(("k", "least"), [(4, 24), (24, 10)])
def test_they_agree_behind_every_kind_of_operator(kind, dithered, k, least, monkeypatch):
    monkeypatch.setattr(instrument, "_LARGEST_RANK", 0)  # The core uses conjugate gradients.
    rng, (make, complex_signal) = np.random.default_rng(0), OPERATORS[kind]
    A, y, _, q, x = sense(make(rng), 3, k, 9, complex_signal=complex_signal)
    dither = normal(rng, y.shape, y.dtype) * q.levels[4] if dithered else None
    y = q(qn.as_operator(A).forward(x) + dither) if dithered else y
    for result in compare(x, A, y, q, dither=dither, real=not complex_signal):
        assert qn.snr(x, result.x, angular=False).mean() > least


@pytest.mark.parametrize("bits", [1, 3])
@pytest.mark.parametrize(
    ("dtype", "complex_signal"), [(float, False), (complex, True), (float, True), (complex, False)]
)
def test_both_learn_the_noise_and_the_flips(bits, dtype, complex_signal):
    A, y, _, q, x = gaussian_case(bits, 400, 200, 4, 9, dtype, complex_signal=complex_signal)
    rng, scale = np.random.default_rng(0), np.std((x @ A.T).real)
    y = q(x @ A.T + 0.15 * scale * normal(rng, y.shape, y.dtype))
    y = np.where(rng.random(y.shape) < 0.04, -y, y)
    results = [recover(A, y, q, real=not complex_signal) for recover in SOLVERS]
    # Behind a real matrix, the signs of each part are blind to its size, so only the noise ties the
    # two together. The reference would need hundreds of iterations to settle on their ratio.
    if (bits, dtype, complex_signal) != (1, float, True):
        assert_agree(x, *results, angular=bits == 1)
    for result in results:
        assert np.median(result.noise) == pytest.approx(0.15 * scale, rel=0.3)
        assert np.median(result.flips) == pytest.approx(0.04, abs=0.02)


@pytest.mark.parametrize("bits", [1, 3])
def test_they_agree_where_the_noise_and_the_flips_are_given(bits):
    A, y, _, q, x = gaussian_case(bits, 400, 200, 4, 9)
    rng = np.random.default_rng(0)
    y = q(x @ A.T + 0.3 * normal(rng, y.shape)) * np.where(rng.random(y.shape) < 0.02, -1, 1)
    for result in compare(x, A, y, q, noise=0.3, flips=0.02, angular=bits == 1):
        assert (result.noise == 0.3).all()
        assert (result.flips == 0.02).all()
        assert np.median(np.linalg.norm(result.x, axis=1)) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(("dtype", "size"), [("f4", 1e10), (">f8", 1e100), ("c16", 1e100)])
@pytest.mark.parametrize(("of_a", "of_x"), [(1, -1), (-1, 0), (1, 1), (-1, -1)])
def test_they_agree_in_any_units(dtype, size, of_a, of_x):
    A, y, _, q, x = gaussian_case(3, dtype=dtype)
    of_a, of_x = size**of_a, size**of_x
    scaled = Quantizer(q.thresholds * of_a * of_x, q.levels * of_a * of_x)
    y = np.asarray(y, np.result_type(y, float)) * of_a * of_x
    compare(x * of_x, (A * of_a).astype(dtype), y, scaled)


def test_both_take_the_scale_of_one_bit_from_the_dither():
    A, y, _, q, x = gaussian_case(1, 400)
    dither = 1e-3 * normal(np.random.default_rng(0), y.shape)
    for result in compare(1e-3 * x, A, q(1e-3 * x @ A.T + dither), q, dither=dither):
        assert qn.snr(1e-3 * x, result.x, angular=False).mean() > 20


@pytest.mark.parametrize("recover", SOLVERS)
def test_the_status_and_the_mismatches_describe_the_estimate(recover):
    A, y, _, q, _ = gaussian_case()
    result = recover(A, y, q)
    np.testing.assert_array_equal(result.mismatches, np.sum(q(result.x @ A.T) != y, axis=1))
    np.testing.assert_array_equal(result.status == qn.Status.CONSISTENT, result.mismatches == 0)
    assert result.converged.all()
    cut_short = recover(A, y, q, max_iter=7, tol=0)
    assert (cut_short.status == qn.Status.MAX_ITER).all()
    assert (cut_short.iterations == 7).all()


def routed(kind):
    """Return a signal, its operator and its prior."""
    rng, ecg = np.random.default_rng(0), pywt.data.ecg().reshape(4, 256) / 100
    compressible = rng.permuted(np.tile(np.arange(1.0, 129) ** -0.9, (4, 1)), axis=1)
    picture = pywt.data.camera().reshape(16, 32, 16, 32).mean(axis=(1, 3)).reshape(1, 256) / 255
    fine_grid = operators.fourier(256, rows=np.arange(64))
    return {
        "spikes behind a blur": (qn.sparse_signals(128, 4, 5, 1), blur(128, 2), None),
        "tones on a fine grid": (1j * qn.sparse_signals(256, 2, 5, 1), fine_grid, None),
        "many entries": (qn.sparse_signals(256, 70, 4, 1), normal(rng, (192, 256)), None),
        "scrambled waveform": (ecg, normal(rng, (128, 256)), Waveform()),
        "compressible behind a blur": (compressible, blur(128, 1.2, step=2), None),
        "blurred waveform": (ecg, blur(256, 1.5), Waveform()),
        "picture with holes": (picture, np.eye(256)[rng.random(256) < 0.6], Image((16, 16))),
    }[kind]


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        ("spikes behind a blur", Method.SEARCH),
        ("tones on a fine grid", Method.SEARCH),
        ("many entries", Method.MESSAGE_PASSING),
        ("scrambled waveform", Method.MESSAGE_PASSING),
        ("compressible behind a blur", Method.FIT),
        ("blurred waveform", Method.FIT),
        ("picture with holes", Method.FIT),
    ],
)
@pytest.mark.parametrize("bits", [7, None])
@allows_doubt
def test_both_reach_each_method_and_agree_there_on_any_threads(kind, method, bits):
    x, A, prior = routed(kind)
    z = qn.as_operator(A).forward(x)
    noise = 0.01 * z.std()
    z = z + noise * normal(np.random.default_rng(1), z.shape, z.dtype)
    # With no zeros and no bins, a square operator leaves nothing to learn the noise from.
    options = {"prior": prior, "noise": noise if "compressible" in kind and not bits else None}
    q = bits and full_range(z, bits)
    y = q(z) if q else z
    (ours, our_methods), (plain, its_methods) = (
        methods_of(recover, A, y, q, **options, threads=1) for recover in SOLVERS
    )
    assert (our_methods == method).all()
    assert (its_methods == method).all()
    assert_agree(x, ours, plain)
    assert_identical(qn.recover(A, y, q, **options, threads=3), ours)


@pytest.mark.parametrize(("factor", "dense"), [(2, False), (4, True)])
def test_they_agree_on_a_fine_grid_of_tones_at_four_bits(factor, dense):
    op = operators.fourier(64 * factor, rows=np.arange(64))
    A, y, _, q, x = sense(op.to_dense() if dense else op, 4, 2, 3)
    for result in compare(x, A, y, q):
        assert qn.snr(x, result.x).mean() > 30


@pytest.mark.slow
def test_both_fill_in_a_picture_that_is_sparse():
    rng, f = np.random.default_rng(0), np.fft.fftfreq(32)
    picture, basis = np.zeros((32, 32)), operators.wavelet((32, 32), "haar", 3)
    picture[3:14, 5:12], picture[17:27, 9:29], picture[7:21, 20:25] = 1, 0.4, 0.7
    odds = (0.2 / np.maximum(np.hypot(f, f[:, None]), 0.2)) ** 2
    A = operators.fourier((32, 32), np.flatnonzero(rng.random((32, 32)) < odds)) @ basis
    x = basis.adjoint(picture.ravel())
    q = full_range(z := A.forward(x), 12)
    linear = qn.snr(x, A.adjoint(z).real, angular=False)
    # The default tolerance stops both while the estimate still gains in each round.
    for result in compare(x, A, q(z), q, real=True, tol=0.002):
        assert qn.snr(x, result.x, angular=False) > linear + 8


@pytest.mark.slow
def test_they_agree_on_a_picture_of_moderate_size():
    x = pywt.data.camera().reshape(64, 8, 64, 8).mean(axis=(1, 3)).ravel() / 255
    A = operators.hadamard(1536, 4096, 0, dtype="f4")
    q = full_range(z := A.forward(x), 4)
    compare(x, A, q(z), q, prior=Image((64, 64)))


PRIORS = [
    Sparse(True),
    Sparse(weights=np.arange(96) % 5),
    Joint(),
    Joint(True),
    Waveform(),
    Waveform(range=(-1, 2)),
    Image((8, 12)),
    Image((8, 12), range=(None, 2)),
    Learned.fit(pywt.data.ecg().reshape(16, 64)),
    Denoiser(lambda noisy, sigma: scipy.ndimage.gaussian_filter1d(noisy, 1.5)),
]


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
@pytest.mark.parametrize("kind", ["gaussian", "complex", "dct", "masks", "low-pass"])
@allows_doubt
def test_they_agree_under_every_prior_with_masks_and_offsets_on_any_threads(prior, kind):
    rng, t = np.random.default_rng(0), np.arange(96)
    A = {
        "gaussian": normal(rng, (64, 96)),
        "complex": normal(rng, (40, 96), complex),
        "dct": operators.dct(64, 96, 0),
        "masks": (rng.random((64, 96)) < 0.5) * 1.0,
        "low-pass": blur(96, 1, step=2),
    }[kind]
    if isinstance(prior, Sparse | Joint):
        support = (qn.sparse_signals(96, 4, 2, seed=1)[:, None] != 0) & (t % 5 > 0)
        x = support * np.abs(normal(rng, (2, 3, 96)))
    else:
        x = np.cos(t * rng.random((2, 3, 1)) / 8) + (t > 40)
    z, offset = qn.as_operator(A).forward(x), kind != "low-pass"
    q = Quantizer.lloyd_max(5, np.sqrt(np.mean(z.real**2)))
    y = np.ma.array(q(z + 0.1 * z.std() * offset), mask=rng.random(z.shape) < 0.1)
    options = {"prior": prior, "offset": offset}
    # The reference sums over single moves, which overstates the doubt among similar columns.
    factor = 5 if kind == "low-pass" and isinstance(prior, Joint) else 2
    ours, plain = compare(x, A, y, q, **options, std_factor=factor, threads=1)
    assert_identical(qn.recover(A, y, q, **options, threads=3), ours)
    if getattr(prior, "range", None):
        assert max(ours.x.max(), plain.x.max()) <= 2
    if getattr(prior, "nonnegative", False):
        assert min(ours.x.min(), plain.x.min()) >= 0
    for recover in SOLVERS:
        assert recover(A, y[:0], q, **options).x.shape == (0, 3, 96)


@pytest.mark.parametrize("recover", SOLVERS)
@pytest.mark.parametrize(
    ("fault", "text"),
    [("rows", "little better than chance"), ("gain", "gain is too low"), ("coding", "complement")],
)
def test_both_name_the_cause_of_a_doubt(recover, fault, text):
    A, y, _, q, x = gaussian_case(3, 256)
    codes = {"rows": q.encode(y)[:, ::-1], "gain": q.encode(y / 100), "coding": q.encode(y) ^ 4}
    with pytest.warns(qn.AccuracyWarning, match=text):
        assert recover(A, codes[fault], q).doubtful.all()
    assert not recover(A, q(x @ A.T), q).doubtful.any()


def test_a_matrix_that_cannot_fit_in_memory_is_refused():
    A = operators.hadamard(2**19, 2**20, 0)
    with pytest.raises(MemoryError, match=r"reference\.recover"):
        reference.recover(A, np.ones(2**19), None)


@pytest.mark.parametrize(
    ("low", "high"), [(-1, 2), (-np.inf, 0.3), (5, 6), (50, np.inf), (-90, -89.9), (0, 1e-3)]
)
def test_moments_of_far_out_and_narrow_bins(low, high):
    _, (mean, excess) = edge_moments(np.array([low], float), np.array([high], float), 2)
    assert mean[0] == pytest.approx(scipy.stats.truncnorm.mean(low, high), rel=1e-8)
    assert 1 + excess[0] == pytest.approx(
        scipy.stats.truncnorm.moment(2, low, high), rel=1e-7, abs=1e-9
    )


def test_the_reference_refuses_a_prior_that_it_has_no_twin_for():
    class Unknown(Prior):
        def _traits(self, n):
            return Traits(grid=(n,))

    with pytest.raises(TypeError, match="no denoiser"):
        qn.reference.recover(np.eye(16), np.arange(16.0), None, prior=Unknown())
