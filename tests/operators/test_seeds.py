"""What a seed produces is a stored format. These values must never change."""

import numpy as np
import pytest

from qiht_native import operators

# The product with [1, 2, ..., n], at its first, middle and last entry.
STORED = [
    ("gaussian", "f8", 3, 8, 0, [23.3780374, 17.2788789, -10.1229216]),
    ("gaussian", "f8", 300, 512, 1099511627783, [-4477.457701, -7066.7854809, 771.216215]),
    (
        "gaussian",
        "c16",
        3,
        8,
        0,
        [(15.804468 + 11.0622857j), (15.21082 + 1.4104843j), (-20.1612827 + 6.0017777j)],
    ),
    (
        "gaussian",
        "c16",
        300,
        512,
        1099511627783,
        [
            (-6910.6349581 - 1588.9883738j),
            (-6268.1398771 + 2225.294532j),
            (-4524.349359 + 4096.8408321j),
        ],
    ),
    ("rademacher", "f8", 3, 8, 0, [12.0, 2.0, 20.0]),
    ("rademacher", "f8", 300, 512, 1099511627783, [-1768.0, -5882.0, 962.0]),
    ("hadamard", "f8", 3, 8, 0, [4.0, -4.0, -4.0]),
    ("hadamard", "f8", 300, 512, 1099511627783, [6936.0, 1116.0, -7560.0]),
    ("dct", "f8", 3, 8, 0, [-13.6243587, 23.7038425, -25.0135357]),
    ("dct", "f8", 300, 512, 1099511627783, [4224.2456514, -842.9194094, 4845.1448284]),
]


@pytest.mark.parametrize(("name", "dtype", "m", "n", "seed", "expected"), STORED)
def test_a_seed_gives_the_stored_operator(name, dtype, m, n, seed, expected):
    op = getattr(operators, name)(m, n, seed, dtype=dtype)
    np.testing.assert_allclose(
        op.forward(np.arange(1, n + 1))[[0, m // 2, -1]], expected, rtol=0, atol=1e-6
    )
    single = getattr(operators, name)(m, n, seed, dtype={"f8": "f4", "c16": "c8"}[dtype])
    np.testing.assert_allclose(single.to_dense(), op.to_dense(), atol=2e-6)


@pytest.mark.parametrize(("m", "n", "ones"), [(7, 9, 3), (5, 4, 5), (2**23, 5, 2), (40, 300, 1)])
def test_sparse_binary_is_floyds_algorithm_on_numpys_frozen_stream(m, n, ones):
    op, draws = operators.sparse_binary(m, n, ones, seed=5), np.random.RandomState(5)
    for unit in np.eye(n):
        rows = set()
        for last in range(m - ones, m):
            row = int(draws.random_sample() * (last + 1))
            rows.add(last if row in rows else row)
        column = op.forward(unit)
        assert (set(np.flatnonzero(column)), column.sum()) == (rows, ones)


def test_gaussian_is_numpys_frozen_stream():
    expected = np.random.RandomState(5).standard_normal((300, 700))
    np.testing.assert_array_equal(operators.gaussian(300, 700, seed=5).to_dense(), expected)
