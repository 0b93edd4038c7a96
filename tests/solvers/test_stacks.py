"""A stack of matrices gives each signal what it would get alone."""

import tracemalloc

import numpy as np
import pytest

import qiht_native as qn
from helpers import allows_doubt, awkward_matrix, normal
from qiht_native._problem import measurements, stack

TWO_BITS = qn.Quantizer.lloyd_max(2)
SOLVERS = {
    "qiht": lambda module, A, z, **more: module.qiht(A, TWO_BITS(z), 3, TWO_BITS, **more),
    "step": lambda module, A, z, **more: module.qiht(
        A, TWO_BITS(z), 3, TWO_BITS, step=0.01, max_iter=20, history=True, **more
    ),
    "iht": lambda module, A, z, **more: module.iht(A, z, 3, **more),
    "biht": lambda module, A, z, **more: module.biht(A, qn.Quantizer.sign()(z), 3, **more),
    "recover": lambda module, A, z, **more: module.recover(A, TWO_BITS(z), TWO_BITS, **more),
}


def scene(matrices, signals, dtype=float, m=48, n=70):
    """Return A, z = A x and x, for these leading shapes."""
    A = normal(np.random.default_rng(0), (*matrices, m, n), dtype)
    x = qn.sparse_signals(n, 3, int(np.prod(signals)), seed=1).reshape(*signals, n)
    return A, (A @ x[..., None])[..., 0].astype(dtype), x


def assert_as_alone(solve, A, z, **each):
    together = solve(A, z, **each)
    leading = together.status.shape
    A, z = np.broadcast_to(A, leading + A.shape[-2:]), np.broadcast_to(z, leading + z.shape[-1:])
    for i in np.ndindex(leading):
        alone = solve(A[i], z[i], **{name: value[i] for name, value in each.items()})
        for name in ("x", "std", "offset", "iterations", "status", "mismatches", "doubtful"):
            if getattr(alone, name) is not None:
                np.testing.assert_array_equal(getattr(together, name)[i], getattr(alone, name))
    return together


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize(
    ("matrices", "signals"),
    [((5,), (5,)), ((3, 1), (3, 4)), ((3,), (2, 3)), ((2, 1, 2), (2, 2, 2))],
)
@allows_doubt
def test_each_signal_gets_what_it_would_get_alone(solver, dtype, matrices, signals):
    A, z, x = scene(matrices, signals, dtype)
    result = assert_as_alone(lambda A, z: SOLVERS[solver](qn, A, z), A, z)
    assert np.median(qn.snr(x, result.x)) > 10


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.filterwarnings("ignore::qiht_native.ConvergenceWarning")
@allows_doubt
def test_awkward_matrices_each_get_their_own_analysis(solver):
    kinds = "masks", "uneven columns", "correlated rows"
    A = np.array([awkward_matrix(kind, 0, 48, 70) for kind in kinds] + [scene((), ())[0] * 1e-3])
    z = (A @ qn.sparse_signals(70, 3, 4, seed=0)[..., None])[..., 0]
    assert_as_alone(lambda A, z: SOLVERS[solver](qn, A, z), A, z)


@allows_doubt
def test_one_measurement_vector_goes_with_every_matrix():
    A, z, _ = scene((4,), (4,))
    assert assert_as_alone(lambda A, z: qn.iht(A, z, 3), A, z[0]).x.shape == (4, 70)


@allows_doubt
def test_dither_starts_masks_and_offsets_follow_their_signals():
    A, z, x = scene((3, 1), (3, 2))
    rng = np.random.default_rng(2)
    dither, missing = rng.uniform(-0.5, 0.5, z.shape), rng.random(z.shape) < 0.1
    y = TWO_BITS(z + dither)
    assert_as_alone(lambda A, y, **e: qn.qiht(A, y, 3, TWO_BITS, **e), A, y, dither=dither, x0=x)

    def masked(A, y, missing):
        return qn.recover(A, np.ma.array(y, mask=missing), TWO_BITS)

    assert_as_alone(masked, A, y, missing=missing)
    masks = (A > 0) * 2.0
    z = (masks @ x[..., None])[..., 0] + 0.3
    together = qn.recover(masks, TWO_BITS(z), TWO_BITS, offset=True)
    for i, j in np.ndindex(3, 2):
        alone = qn.recover(masks[i, 0], TWO_BITS(z[i, j]), TWO_BITS, offset=True)
        np.testing.assert_allclose(together.x[i, j], alone.x, atol=1e-6)
        assert together.offset[i, j] == pytest.approx(alone.offset, abs=1e-6)


@pytest.mark.parametrize("solver", ["step", "recover"])
@pytest.mark.parametrize("signals", [(40, 1), (3, 50)])
@allows_doubt
def test_neither_threads_nor_chunks_nor_layout_change_a_bit(solver, signals, monkeypatch):
    A, z, _ = scene((signals[0], 1), signals)
    expected = SOLVERS[solver](qn, A, z, threads=1).x
    monkeypatch.setattr(measurements, "_CHUNK_ENTRIES", 1)
    monkeypatch.setattr(stack, "_CHUNK_ENTRIES", 1)
    for given in A, np.asfortranarray(A), A.astype(">f8"):
        np.testing.assert_array_equal(SOLVERS[solver](qn, given, z, threads=3).x, expected)


@pytest.mark.parametrize("solver", SOLVERS)
@allows_doubt
def test_the_reference_takes_stacks_too(solver):
    A, z, _ = scene((3, 1), (3, 2))
    assert_as_alone(lambda A, z: SOLVERS[solver](qn.reference, A, z), A, z)


@pytest.mark.parametrize("module", [qn, qn.reference])
@pytest.mark.parametrize("solver", ["qiht", "recover"])
def test_bad_stacks_are_refused_by_name(module, solver):
    A, z, _ = scene((3, 1), (3, 2))
    with pytest.raises(ValueError, match=r"\(3, 48, 70\).*\(3, 2, 48\)"):
        SOLVERS[solver](module, A[:, 0], z)
    with pytest.raises(ValueError, match=r"\(3, 1, 48, 70\).*\(3, 2, 47\)"):
        SOLVERS[solver](module, A, z[..., 1:])
    for value in np.nan, np.inf:
        A[2, 0, 5, 6] = value
        with pytest.raises(ValueError, match=r"A\[2, 0\]"):
            SOLVERS[solver](module, A, z)


@pytest.mark.parametrize("solver", ["qiht", "recover"])
def test_a_matrix_of_zeros_is_named(solver):
    A, z, _ = scene((4,), (4,))
    A[1] = 0
    with pytest.raises(ValueError, match=r"A\[1\] is all zeros"):
        SOLVERS[solver](qn, A, z)


@pytest.mark.parametrize("module", [qn, qn.reference])
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("matrices", "signals"), [((0,), (0,)), ((3, 1), (3, 0))])
def test_an_empty_stack_gives_an_empty_result(module, solver, matrices, signals):
    result = SOLVERS[solver](module, np.ones((*matrices, 8, 9)), np.ones((*signals, 8)))
    assert result.x.shape == (*signals, 9)


@allows_doubt
def test_a_stack_that_must_be_converted_is_never_copied_whole():
    A = np.random.default_rng(0).integers(0, 2, (4000, 48, 70), np.int8) * 2 - 1
    tracemalloc.start()
    qn.iht(A, A[..., 0], 1, max_iter=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * A.size / 4


def test_a_joint_prior_needs_one_matrix_for_each_group():
    A, z, _ = scene((2, 3), (2, 3))
    with pytest.raises(ValueError, match="one matrix for all the channels"):
        qn.recover(A, TWO_BITS(z), TWO_BITS, prior=qn.priors.Joint())
