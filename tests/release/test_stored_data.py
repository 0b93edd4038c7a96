"""Stored data keeps opening. `write_files.py` wrote the folder `v1` under release 4f2c372."""

import importlib
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse.linalg

import qiht_native as qn
from helpers import allows_doubt
from qiht_native._cli import main
from release.write_files import RUNS, STUDY, each_operator, write_capture

FILES = Path(__file__).with_name("v1")
with np.load(FILES / "expected.npz") as archive:
    EXPECTED = dict(archive)


class Unpickler(pickle.Unpickler):
    """Lets NumPy 1 read the arrays, which NumPy 2 pickled under another module's name."""

    def find_class(self, module, name):
        if np.__version__.startswith("1."):
            module = module.replace("numpy._core", "numpy.core")
        return super().find_class(module, name)


def unpickled(name):
    with (FILES / f"{name}.pickle").open("rb") as file:
        return Unpickler(file).load()


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".pickle"])
@pytest.mark.parametrize("name", ["qiht", "recover", "single"])
def test_a_result_opens_whole(name, suffix, tmp_path):
    if suffix == ".pickle":
        result = unpickled(name)
    else:
        result, settings = qn.io.load_result(FILES / (name + suffix))
        assert settings == {"solver": name}
    qn.io.save_result(tmp_path / "again.npz", result)
    fields = {key.split()[1]: value for key, value in EXPECTED.items() if key.startswith(name)}
    for opened in result, qn.io.load_result(tmp_path / "again.npz")[0]:
        for field, value in fields.items():
            found = opened.history.cost if field == "cost" else getattr(opened, field)
            assert np.shape(found) == value.shape
            np.testing.assert_array_equal(found, value, field)
        assert "n=8" in repr(opened)


@pytest.mark.parametrize("name", each_operator())
@allows_doubt
def test_a_pickled_operator_multiplies_and_solves_as_a_new_one(name):
    if name == "external" and hasattr(scipy.sparse.linalg.aslinearoperator(np.eye(1)), "_xp"):
        pytest.skip("this SciPy cannot unpickle the LinearOperator of an older one")
    op, new = unpickled(name), each_operator()[name]
    np.testing.assert_allclose(op.to_dense(), EXPECTED[f"operator {name}"], atol=1e-12)
    np.testing.assert_allclose(new.to_dense(), op.to_dense(), atol=1e-12)
    y = op.forward(np.eye(8)[3])
    np.testing.assert_array_equal(qn.iht(op, y, 1).x, qn.iht(new, y, 1).x)
    assert (op.H @ op).shape == pickle.loads(pickle.dumps(op.H @ op)).shape == (8, 8)


def test_a_pickled_quantizer_opens():
    quantizer = unpickled("quantizer")
    np.testing.assert_allclose(quantizer.levels[4:], [0.2451, 0.7560, 1.344, 2.152], atol=1e-3)
    assert quantizer.encode([-9, 0, 9]).tolist() == [0, 4, 7]


def test_pickled_functions_and_classes_are_the_public_ones():
    named = unpickled("names")
    assert len(named) > 50
    for path, value in named.items():
        module, _, name = path.rpartition(".")
        assert value is getattr(importlib.import_module(module), name)


@pytest.mark.parametrize("out", RUNS)
def test_an_interrupted_run_is_resumed(out, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for path in FILES.glob(f"{out}.partial*"):
        shutil.copy(path, tmp_path)
    x = write_capture()
    assert main(f"{RUNS[out]} -o {out} --resume --json".split()) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["signals"], summary["resumed"]) == (20, 16)
    estimates = np.load(out) if out.endswith(".npy") else qn.io.load_result(out)[0].x
    assert qn.snr(x, estimates).min() > 15
    assert out.endswith(".npy") or qn.io.load_result(out)[0].doubtful is None
    assert estimates[:1].tobytes() in (FILES / f"{out}.partial").read_bytes()


def test_a_study_takes_its_cells_from_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.delattr("subprocess.Popen")
    (cell,) = qn.experiments.run_study(
        **STUDY, checkpoint=shutil.copy(FILES / "study.json", tmp_path)
    )
    (stored,) = json.loads((FILES / "study.json").read_text())["cells"].values()
    assert [cell.mean_snr_db, cell.standard_error_db] == stored
