"""Constellations, and the detection of their symbols."""

import itertools
import pickle

import dask.array
import numpy as np
import pytest
from scipy.special import expit, logsumexp
from scipy.stats import norm

import qiht_native as qn
from helpers import allows_doubt, assert_identical, normal
from qiht_native import operators, reference
from qiht_native.priors import Symbols

QAM16 = Symbols.qam(16)


def link(prior, snr_db, m=64, n=16, channels=60, vectors=4, seed=0):
    """Return H, the labels, samples of unit variance in I and in Q, and the noise."""
    rng, noise = np.random.default_rng(seed), (1 + 10 ** (snr_db / 10)) ** -0.5
    H = rng.standard_normal((channels, 1, m, 2 * n)).view(complex)
    H *= np.sqrt((1 - noise**2) / n / np.mean(abs(prior.points) ** 2))
    sent = rng.integers(len(prior.points), size=(channels, vectors, n))
    z = (H @ prior.points[sent][..., None])[..., 0]
    return H, sent, z + noise * rng.standard_normal((*z.shape[:-1], 2 * m)).view(complex), noise


def bits_of(labels, count):
    return labels[..., None] >> np.arange(count)[::-1] & 1


def nearest(prior, x):
    return abs(x[..., None] - prior.points).argmin(axis=-1)


def test_qam_has_the_labels_of_the_standard():
    formulas = {
        4: lambda s: s[0] / np.sqrt(2),
        16: lambda s: s[0] * (2 - s[1]) / np.sqrt(10),
        64: lambda s: s[0] * (4 - s[1] * (2 - s[2])) / np.sqrt(42),
        256: lambda s: s[0] * (8 - s[1] * (4 - s[2] * (2 - s[3]))) / np.sqrt(170),
    }
    for order, axis in formulas.items():
        signs = 1 - 2 * bits_of(np.arange(order), order.bit_length() - 1).T
        expected = axis(signs[::2]) + 1j * axis(signs[1::2])
        np.testing.assert_allclose(Symbols.qam(order).points, expected, atol=1e-15)


@pytest.mark.parametrize("prior", [*map(Symbols.psk, (2, 4, 8, 32)), *map(Symbols.qam, (16, 1024))])
def test_the_energy_is_one_and_neighbours_differ_in_one_bit(prior):
    assert np.mean(abs(prior.points) ** 2) == pytest.approx(1)
    distances = abs(prior.points[:, None] - prior.points) + 9 * np.eye(len(prior.points))
    for i, j in np.argwhere(distances < 1.001 * distances.min()):
        assert int(i ^ j).bit_count() == 1


def test_a_constellation_is_an_immutable_value():
    points = np.array([0.0, 1, 3])
    prior = Symbols(points)
    points[0] = 7
    assert pickle.loads(pickle.dumps(prior)) == prior == Symbols([0, 1, 3]) != Symbols([1, 0, 3])
    assert Symbols([1j, 2 + 3j]) != Symbols([0, 1, 2, 3])
    with pytest.raises(ValueError, match="read-only"):
        prior.points[0] = 2


@pytest.mark.parametrize(
    ("make", "argument", "words"),
    [
        (Symbols, [1], "2 to"),
        (Symbols, [[1, 2], [3, 4]], "shape"),
        (Symbols, [1, 2, 1], "differ"),
        (Symbols, [1, np.nan], "finite"),
        (Symbols, [0, 1e200], "reach"),
        (Symbols.qam, 32, "power of four"),
        (Symbols.qam, 36, "power of four"),
        (Symbols.psk, 1, "order"),
    ],
)
def test_bad_constellations_are_refused(make, argument, words):
    with pytest.raises(ValueError, match=words):
        make(argument)


@pytest.mark.parametrize(("dtype", "real"), [(float, False), (complex, True)])
def test_complex_points_need_complex_signals(dtype, real):
    with pytest.raises(TypeError, match="complex points"):
        qn.recover(np.eye(4, dtype=dtype), np.ones(4, dtype), None, prior=QAM16, real=real)


@pytest.mark.parametrize("module", [qn, reference])
@pytest.mark.parametrize("prior", [QAM16, Symbols.psk(8), Symbols([0, 1, 3, 7]), Symbols.psk(3)])
@allows_doubt
def test_behind_orthogonal_columns_it_is_the_textbook_demapper(module, prior):
    rng, noise, n = np.random.default_rng(0), 0.5, 37
    gains = rng.uniform(0.5, 2, n) * np.exp(2j * np.pi * rng.random(n))
    # With less noise than stated, nothing is tempered.
    y = gains * rng.choice(prior.points, n) + 0.3 * noise * normal(rng, n, complex)
    result = module.recover(np.diag(gains), y, None, prior=prior, noise=noise, tol=1e-4)
    logs = -(abs(y[:, None] - gains[:, None] * prior.points) ** 2) / (2 * noise**2)
    chances = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
    np.testing.assert_array_equal(result.symbols, logs.argmax(axis=1))
    np.testing.assert_allclose(result.x, chances @ prior.points, atol=1e-3)
    spread = np.sum(chances * abs(prior.points - result.x[:, None]) ** 2, axis=1)
    np.testing.assert_allclose(result.std, np.sqrt(spread), atol=1e-3)
    if len(prior.points) == 3:
        assert result.llr is None
        return
    ones = bits_of(np.arange(len(prior.points)), result.llr.shape[1])
    expected = np.log((chances @ (1 - ones)) / (chances @ ones))
    np.testing.assert_allclose(result.llr, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("module", [qn, reference])
@pytest.mark.parametrize(("bits", "snr_db"), [(1, 0), (2, 0)])
@allows_doubt
def test_it_is_near_the_posterior_from_all_hypotheses(module, bits, snr_db):
    prior, q = Symbols.qam(4), qn.Quantizer.lloyd_max(bits)
    H, sent, z, noise = link(prior, snr_db, 24, 5, channels=50)
    result = module.recover(H, q(z), q, prior=prior, noise=noise)
    labels = np.array(list(itertools.product(range(4), repeat=5)))
    edges = np.r_[-np.inf, q.thresholds, np.inf]
    codes = np.searchsorted(q.thresholds, z.view(float))[:, :, None]
    means = np.ascontiguousarray(prior.points[labels] @ H.swapaxes(2, 3)).view(float)
    masses = norm.cdf(edges[codes + 1], means, noise) - norm.cdf(edges[codes], means, noise)
    logs = np.log(masses + 1e-300).sum(axis=-1)
    chances = np.exp(logs - logsumexp(logs, axis=-1, keepdims=True))
    ones = np.einsum("cvh,hnb->cvnb", chances, bits_of(labels, 2))
    assert np.mean(abs(expit(-result.llr) - ones)) < 0.025
    errors = [np.mean((p > 0.5) != bits_of(sent, 2)) for p in (expit(-result.llr), ones)]
    assert errors[0] < 1.1 * errors[1]


@pytest.mark.parametrize("dtype", ["c8", "c16"])
@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize(
    ("prior", "bits", "snr_db"),
    [(Symbols.qam(4), 1, 7), (QAM16, 2, 15), (Symbols.qam(64), 3, 21), (Symbols.psk(8), 8, 6)],
)
@allows_doubt
def test_it_beats_a_linear_receiver_and_foretells_its_errors(prior, bits, snr_db, given, dtype):
    H, sent, z, noise = link(prior, snr_db, channels=200)
    q = qn.Quantizer.lloyd_max(bits)
    result = qn.recover(H.astype(dtype), q(z), q, prior=prior, noise=noise if given else None)
    linear = (np.linalg.pinv(H) @ q(z)[..., None])[..., 0] / np.mean(q(z) * z.conj()).real * 2
    assert np.mean(result.symbols != sent) < np.mean(nearest(prior, linear) != sent)
    seen = np.mean((result.llr < 0) != bits_of(sent, result.llr.shape[-1]))
    assert 1 / 1.5 < seen / expit(-abs(result.llr)).mean() < 1.5
    assert result.doubtful.mean() < 0.02
    assert np.median(result.noise) == pytest.approx(noise, rel=0.2)


@allows_doubt
def test_the_reference_detects_as_well():
    H, sent, z, noise = link(QAM16, 13, channels=30)
    q = qn.Quantizer.lloyd_max(2)
    ours, plain = (m.recover(H, q(z), q, prior=QAM16, noise=noise) for m in (qn, reference))
    assert np.mean(ours.symbols != plain.symbols) < np.mean(ours.symbols != sent) / 2
    assert np.corrcoef(ours.llr.ravel(), plain.llr.ravel())[0, 1] > 0.98


@allows_doubt
def test_a_stack_gives_each_vector_what_it_gets_alone():
    H, _, z, _ = link(QAM16, 15, 20, 5, channels=3)
    q = qn.Quantizer.lloyd_max(3)
    together = qn.recover(H, q(z), q, prior=QAM16, threads=1)
    assert_identical(together, qn.recover(H, q(z), q, prior=QAM16, threads=3))
    for c, v in np.ndindex(3, 4):
        alone = qn.recover(H[c, 0], q(z[c, v]), q, prior=QAM16)
        np.testing.assert_array_equal(alone.llr, together.llr[c, v])


@pytest.mark.parametrize(
    "fault", ["offset", "dither", "missing", "flips", "near and far", "antennas"]
)
@allows_doubt
def test_it_copes_with_a_real_receiver(fault):
    H, sent, z, _ = link(QAM16, 28)
    rng, q, options = np.random.default_rng(1), qn.Quantizer.lloyd_max(4), {}
    if fault == "offset":
        z, options = z + 0.4 - 0.2j, {"offset": True}
    if fault == "dither":
        options = {"dither": 0.5 * normal(rng, z.shape, complex)}
        z = z + options["dither"]
    if fault == "near and far":
        H = H * np.geomspace(0.4, 2, 16)
        z = (H @ QAM16.points[sent][..., None])[..., 0]
    if fault == "antennas":
        gains = np.geomspace(0.05, 1.5, 64)
        H, z = H * gains[:, None], z * gains + 0.04 * normal(rng, z.shape, complex)
    y = q(z)
    if fault == "missing":
        y = np.ma.array(y, mask=rng.random(y.shape) < 0.4)
    if fault == "flips":
        y[rng.random(y.shape) < 0.03] *= -1
    assert np.mean(qn.recover(H, y, q, prior=QAM16, **options).symbols != sent) < 0.003


@pytest.mark.parametrize("module", [qn, reference])
@pytest.mark.parametrize("bits", [2, 8])
def test_a_silent_user_is_unknown_and_harms_no_other(module, bits):
    prior, q = Symbols.qam(4), qn.Quantizer.lloyd_max(bits)
    H, sent, _, _ = link(prior, 30, channels=3)
    H[..., 0] = 0
    result = module.recover(H, q((H @ prior.points[sent][..., None])[..., 0]), q, prior=prior)
    np.testing.assert_array_equal(result.symbols[..., 1:], sent[..., 1:])
    np.testing.assert_allclose(result.llr[..., 0, :], 0, atol=1e-3)


@pytest.mark.parametrize("module", [qn, reference])
@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_signs_need_no_units(module, scale):
    prior, q = Symbols.qam(4), qn.Quantizer.sign()
    H, sent, z, noise = link(prior, 15, 64, 6, channels=5)
    for A, points in (H * scale, prior.points), (H, prior.points * scale):
        result = module.recover(A.astype("c8"), q(z), q, prior=Symbols(points), noise=noise * scale)
        np.testing.assert_array_equal(result.symbols, sent)
        np.testing.assert_allclose(result.x, points[sent], rtol=0.05)


@pytest.mark.parametrize("module", [qn, reference])
@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("gain", [0.4, 2.5, np.exp(0.45j), "other channel"])
def test_a_channel_that_does_not_match_is_doubtful(module, gain, given):
    H, sent, z, noise = link(QAM16, 25, channels=10)
    q, wrong = qn.Quantizer.lloyd_max(4), H[::-1] if isinstance(gain, str) else gain * H
    with pytest.warns(qn.AccuracyWarning):
        result = module.recover(wrong, q(z), q, prior=QAM16, noise=noise if given else None)
    assert np.mean(result.doubtful[np.mean(result.symbols != sent, axis=-1) > 0.2]) > 0.8


@pytest.mark.parametrize("kind", ["dense", "OFDM", "echoes", "real points"])
@pytest.mark.parametrize("dtype", ["c8", "c16"])
def test_long_blocks_are_detected_through_products(kind, dtype):
    rng, n = np.random.default_rng(0), 1024
    prior = Symbols.psk(2) if kind == "real points" else Symbols.qam(4)
    echoes = operators.convolution(np.array([1, 0.6j, -0.4, 0.2]) * 1.13, n, dtype=dtype)
    if kind == "dense":
        op = qn.as_operator((normal(rng, (600, 300), complex) / 15).astype(dtype))
    else:
        op = 1.4 * operators.fourier(n, dtype=dtype) if kind == "OFDM" else echoes
    sent, q = rng.integers(len(prior.points), size=(4, op.shape[1])), qn.Quantizer.lloyd_max(3)
    z = op.forward(prior.points[sent])
    y = q(z + 0.35 * rng.standard_normal((4, 2 * op.shape[0])).view(complex))
    result = qn.recover(op, y, q, prior=prior)
    linear = np.linalg.lstsq(op.to_dense(), y.T, rcond=None)[0].T
    assert np.sum(result.symbols != sent) <= np.sum(nearest(prior, linear) != sent)
    seen = np.sum((result.llr < 0) != bits_of(sent, result.llr.shape[-1]))
    foretold = expit(-abs(result.llr)).sum()
    assert abs(seen - foretold) < 3 + 3 * np.sqrt(foretold)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("prior", [QAM16, Symbols.psk(2), Symbols.psk(3)])
@pytest.mark.parametrize("pick", [(), (0, 0), (slice(1), slice(1))])
@pytest.mark.parametrize("users", [1, 3])
@allows_doubt
def test_symbols_and_ratios_are_saved_and_loaded(tmp_path, suffix, prior, pick, users):
    H, _, z, _ = link(prior, 20, 8, users, channels=2)
    result = qn.recover(H[pick], z[pick], None, prior=prior)
    qn.io.save_result(tmp_path / f"r{suffix}", result)
    loaded = qn.io.load_result(tmp_path / f"r{suffix}")[0]
    for name in "symbols", "llr":
        np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name), strict=True)


@allows_doubt
def test_dask_gathers_symbols_and_ratios():
    H, _, z, _ = link(QAM16, 15, 12, 3, channels=1, vectors=10)
    lazy = qn.dask.solve(
        qn.recover, H[0, 0], dask.array.from_array(z[0], (4, 12)), None, prior=QAM16
    )
    direct = qn.recover(H[0, 0], z[0], None, prior=QAM16)
    np.testing.assert_array_equal(lazy.llr.compute(), direct.llr)
    np.testing.assert_array_equal(lazy.compute().symbols, direct.symbols)


@allows_doubt
def test_other_priors_give_neither():
    for prior in None, qn.priors.Gaussian():
        result = qn.recover(np.eye(8), np.ones(8), None, prior=prior)
        assert result.symbols is None
        assert result.llr is None
