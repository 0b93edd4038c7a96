"""The shapes and the limits of `tones`, its twin, and streams and Dask."""

import pickle

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qiht_native as qn
from helpers import allows_doubt, normal
from qiht_native import Quantizer
from qiht_native._problem.found import TONE_FIELDS

Q = Quantizer.lloyd_max(2)
FIELDS = (*TONE_FIELDS, "signal")
MODES = [{}, {"snapshots": True}, {"ndim": 2}, {"ndim": 2, "snapshots": True}]


def samples(dtype=complex, shape=(5, 3, 6, 40)):
    """Five batches, of which the first has only noise."""
    rng, (rows, t) = np.random.default_rng(0), np.indices(shape[-2:])
    z = np.exp(1j * (0.4 * rows + 1.1 * t)) + 0.7 * np.exp(1j * (2 * t - rows))
    z = z * np.minimum(np.arange(shape[0]), 1).reshape(-1, 1, 1, 1) + 0.4 * normal(
        rng, shape, complex
    )
    return z if dtype is complex else z.real


def assert_same(found, expected):
    for name in FIELDS:
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)


def assert_finite(found):
    listed = np.arange(found.frequencies.shape[found.count.ndim]) < found.count[..., None]
    assert np.isfinite(found.frequencies[listed]).all()
    assert np.isnan(found.frequencies[~listed]).all()
    assert np.isfinite(found.frequency_std[listed]).all()
    assert np.isfinite(found.noise).all()
    assert np.isfinite(found.signal).all()
    assert not np.isinf(found.amplitudes).any()


@pytest.mark.parametrize("options", MODES, ids=str)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("bits", [None, 1, 3])
def test_the_twin_agrees_and_threads_change_nothing(options, dtype, bits):
    z, q = samples(dtype)[:3, :2] + 0.2, bits and Quantizer.lloyd_max(bits)
    y = np.ma.array(q(z) if q else z, mask=np.random.default_rng(1).random(z.shape) < 0.1)
    found, twin = (solver.tones(y, q, offset=True, **options) for solver in (qn, qn.reference))
    assert_same(qn.tones(y, q, offset=True, threads=3, **options), found)
    assert found.signal.shape == y.shape
    assert found.signal.dtype == dtype
    assert found.count.shape == y.shape[: 3 - len(options)]
    for name in FIELDS:
        np.testing.assert_allclose(
            getattr(found, name), getattr(twin, name), 1e-4, 1e-6, err_msg=name
        )


def test_one_signal_gives_scalars_and_the_documented_phase():
    t = np.arange(100)
    found = qn.tones(0.5 * np.cos(0.4 * t - 1) + 2 * np.cos(2.9 * t + 2), None, rate=2 * np.pi)
    np.testing.assert_allclose(found.frequencies, [2.9, 0.4])
    np.testing.assert_allclose(found.amplitudes, [2 * np.exp(2j), 0.5 * np.exp(-1j)], atol=1e-6)
    assert (found.count, found.offset, found.doubtful, found.converged) == (2, None, False, True)
    assert found.status is qn.Status.TOLERANCE
    assert repr(found) == "<Tones: 2, at [2.9, 0.4]>"
    assert_same(pickle.loads(pickle.dumps(found)), found)


def test_a_count_that_is_given_is_kept_and_doubted_if_too_large():
    y = Q(samples()[1:, 0, 0])
    one = qn.tones(y, Q, count=1)
    np.testing.assert_allclose(one.frequencies, np.full((4, 1), 1.1 / (2 * np.pi)), atol=0.005)
    assert qn.tones(y, Q, count=0).frequencies.shape == (4, 0)
    with pytest.warns(qn.AccuracyWarning, match="fewer tones than count"):
        assert np.isfinite(qn.tones(y, Q, count=5).frequencies).all(axis=0).tolist() == [True] * 5


def test_signs_get_the_amplitude_of_the_levels_or_of_the_noise():
    z = samples(shape=(2, 1, 1, 2000))[1, 0, 0]
    q = Quantizer.lloyd_max(1, z.real.std())
    for found in qn.tones(q(z), q), qn.tones(Quantizer.sign()(z), Quantizer.sign(), noise=0.4):
        np.testing.assert_allclose(np.abs(found.amplitudes), [1, 0.7], rtol=0.08)
        assert found.noise == pytest.approx(0.4, rel=0.08)


def test_tones_that_mimic_a_chirp_are_doubted():
    with pytest.warns(qn.AccuracyWarning, match="cancel each other"):
        assert qn.tones(np.arange(-50, 50) * np.exp(1j * np.arange(100)), None).doubtful


@pytest.mark.parametrize("bits", [None, 1, 2, 16])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("n", [4, 5, 64])
@pytest.mark.parametrize("options", [{}, {"offset": True}, {"count": 1}, {"noise": 0}], ids=str)
@allows_doubt
def test_awkward_samples_give_finite_tones(bits, dtype, n, options):
    t, q = np.arange(n), bits and Quantizer.lloyd_max(bits)
    z = np.array([0 * t, 0 * t + 0.7, 0.7 * (-1.0) ** t, 1e6 * np.exp(1j * t), 1e-9 * 1j**t, 1j**t])
    z = z * (1 + 1j) if dtype is complex else z.real  # A part that is zero would quantize to DC.
    found = qn.tones(q(z) if q else z, q, **options)
    assert_finite(found)
    assert (np.abs(found.frequencies[np.isfinite(found.frequencies)]) <= 0.5).all()
    if n == 64 and bits != 1 and not options:
        np.testing.assert_allclose(np.abs(found.frequencies[1:3, 0]), [0, 0.5], atol=0.01)
        assert found.doubtful[3] == (bits is not None)


@settings(max_examples=150)
@given(st.data())
@allows_doubt
def test_any_samples_give_finite_tones(data):
    options, rng = (
        dict(data.draw(st.sampled_from(MODES))),
        np.random.default_rng(data.draw(st.integers(0, 99))),
    )
    shape = [data.draw(st.integers(1, 12)) for _ in range(len(options) + 2)]
    dtype, scale = (
        data.draw(st.sampled_from([float, complex])),
        10.0 ** data.draw(st.integers(-150, 150)),
    )
    z = np.cos(np.arange(shape[-1]) * rng.random()) + normal(rng, shape, dtype) * data.draw(
        st.sampled_from([0, 0.1, 30])
    )
    q = data.draw(st.sampled_from([None, 1, 2, 8]))
    q = q and Quantizer.lloyd_max(q, scale)
    dither = data.draw(st.sampled_from([None, scale * normal(rng, shape[-1], dtype)]))
    y = np.ma.array(
        q(z * scale) if q else z * scale,
        mask=rng.random(shape) < data.draw(st.sampled_from([0, 0.5, 1])),
    )
    options |= {
        "offset": data.draw(st.booleans()),
        "count": data.draw(st.sampled_from([None, 1, 2])),
    }
    try:
        found = qn.tones(y, q, dither=dither, **options)
    except ValueError as error:
        if "determine at most" not in str(error):
            raise
    else:
        assert_finite(found)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"y": 1.0}, r"y has shape \(\), but must be \(..., samples\)"),
        ({"y": np.zeros((3, 0))}, "y has shape"),
        ({"snapshots": True}, r"\(..., snapshots, samples\)"),
        ({"y": [1.0, np.nan]}, "y must be finite"),
        ({"quantizer": Q, "y": [0.1, 0.2, 0.3]}, "they look not quantized"),
        ({"count": 9}, "determine at most 2 tones"),
        ({"rate": (1, 2)}, "rate has 2 values, but ndim is 1"),
        ({"rate": 0}, "rate must be positive"),
        ({"ndim": 4}, "ndim must be between 1 and 3"),
        ({"false_alarm": 1}, "false_alarm must be a chance below 1"),
        ({"dither": np.zeros(3)}, r"dither has shape \(3,\), but y has shape \(8,\)"),
    ],
)
def test_a_bad_argument_is_named(options, text):
    with pytest.raises(ValueError, match=text):
        qn.tones(**{"y": np.ones(8), "quantizer": None, **options})


@pytest.mark.parametrize("options", MODES, ids=str)
def test_a_stream_and_dask_keep_each_scene_whole(options, tmp_path):
    dither = normal(np.random.default_rng(1), 40, complex) / 4
    np.save(tmp_path / "y.npy", y := Q(samples() + dither))
    options = {**options, "dither": dither, "offset": True, "max_count": 5}
    whole = qn.tones(y, Q, **options)
    chunks = qn.io.read_chunks(tmp_path / "y.npy", 20)
    counts = [
        found.count.ravel() for found in qn.solve_stream(qn.tones, None, chunks, Q, **options)
    ]
    np.testing.assert_array_equal(np.concatenate(counts), whole.count.ravel())
    lazy = qn.dask.solve(qn.tones, None, da.from_array(y, chunks=(2, 2, 4, 9)), Q, **options)
    assert lazy.amplitudes.shape[-1] == 5
    assert_same(lazy.compute(), whole)
    np.testing.assert_allclose(lazy.signal.compute(), whole.signal)
    with pytest.raises(TypeError, match="takes no operator, so A must be None"):
        qn.solve_stream(qn.tones, [y], Q)
