import itertools
import json

import numpy as np
import pytest

import qiht_native as qn
from helpers import assert_identical, gaussian_case


@pytest.mark.parametrize("name", ["r.npz", "r.mat"])
@pytest.mark.parametrize(("leading", "dtype"), [((), "f4"), ((2, 3), complex)])
def test_an_archive_keeps_every_field(name, leading, dtype, tmp_path):
    A, y, _, q, _ = gaussian_case(count=6, dtype=dtype)
    y = np.resize(y, (*leading, 96))
    for result in (qn.qiht(A, y, 1, q, history=True, max_iter=5), qn.recover(A, y, q)):
        qn.io.save_result(tmp_path / name, result, {"levels": q.levels, "note": "\xb5"}, force=True)
        back, settings = qn.io.load_result(tmp_path / name)
        assert_identical(back, result)
        np.testing.assert_equal(
            (back.history, back.noise, back.flips), (result.history, result.noise, result.flips)
        )
        assert back.x.dtype == dtype
        assert settings == {"levels": q.levels.tolist(), "note": "\xb5"}


@pytest.mark.parametrize("name", ["x.npy", "x.csv"])
@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
def test_estimates_are_saved_exactly(name, dtype, tmp_path):
    result = qn.qiht(*gaussian_case(dtype=dtype).args)
    qn.io.save_result(tmp_path / name, result)
    np.testing.assert_array_equal(qn.io.load(tmp_path / name), result.x)
    with pytest.raises(FileExistsError, match="force=True"):
        qn.io.save_result(tmp_path / name, result)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_format_version_1_keeps_opening(tmp_path):
    stored = {
        "x": [[0, 2.5, 0]],
        "support": [[1]],
        "values": [[2.5]],
        "iterations": [7],
        "status": np.int8([1]),
        "mismatches": [3],
        "converged": [True],
        "batch_shape": [1],
        "settings": json.dumps({"k": 1}),
    }
    np.savez(tmp_path / "r.npz", format_version=1, **stored)
    result, settings = qn.io.load_result(tmp_path / "r.npz")
    assert (result.x.tolist(), result.status[0], settings) == (
        stored["x"],
        qn.Status.TOLERANCE,
        {"k": 1},
    )
    np.savez(tmp_path / "r.npz", format_version=99, **stored)
    with pytest.raises(ValueError, match="newer"):
        qn.io.load_result(tmp_path / "r.npz")


def test_a_stream_is_solved_lazily_with_options_per_chunk():
    A, y, k, q, x = gaussian_case()
    results = qn.solve_stream(
        qn.qiht, A, itertools.cycle([y[:3], {"y": y, "x0": x}]), k, q, max_iter=9
    )
    assert_identical(next(results), qn.qiht(A, y[:3], k, q, max_iter=9))
    np.testing.assert_array_equal(next(results).x, x)
    with pytest.raises(TypeError, match="solver"):
        qn.solve_stream("qiht", A, [])
