"""Stored data keeps opening. `write_v2_files.py` wrote the folder `v2` under release b4f32ef."""

import importlib
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import qiht_native as qn
from qiht_native._cli import main
from release import write_v2_files as written
from release.test_stored_data import Unpickler

FILES = Path(__file__).with_name("v2")
with np.load(FILES / "expected.npz") as archive:
    EXPECTED = dict(archive)


def names(kind):
    found = sorted(path.stem for path in FILES.glob(f"{kind}_*.pickle"))
    assert found
    return found


def unpickled(name):
    with (FILES / f"{name}.pickle").open("rb") as file:
        return Unpickler(file).load()


def assert_whole(value, name):
    """Everything that the release could read from the object is there, with its shape and type."""
    found = dict(written.contents(value, name))
    paths = [path for path in EXPECTED if path.startswith(f"{name}.")]
    assert paths
    for path in paths:
        if path.endswith(".signal"):  # It is computed from the tones when it is asked for.
            np.testing.assert_allclose(found[path], EXPECTED[path], atol=1e-12, err_msg=path)
        else:
            np.testing.assert_array_equal(found[path], EXPECTED[path], path, strict=True)
    assert type(value).__name__ in repr(value)


@pytest.mark.parametrize("name", names("result") + names("record") + names("quantizer"))
def test_a_pickle_opens_whole_and_can_be_pickled_again(name):
    assert_whole(unpickled(name), name)
    assert_whole(pickle.loads(pickle.dumps(unpickled(name))), name)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("name", names("result"))
def test_a_saved_result_opens_whole_and_can_be_saved_again(name, suffix, tmp_path):
    result, settings = qn.io.load_result(FILES / (name + suffix))
    assert settings == {"solver": name.removeprefix("result_")}
    assert_whole(result, name)
    for old in result, unpickled(name):
        qn.io.save_result(tmp_path / f"again{suffix}", old, force=True)
        assert_whole(qn.io.load_result(tmp_path / f"again{suffix}")[0], name)


@pytest.mark.parametrize(("name", "new"), written.each_quantizer().items())
def test_a_pickled_quantizer_encodes_as_a_new_one(name, new):
    z = np.linspace(-5.01, 400, 4000)
    np.testing.assert_array_equal(unpickled(f"quantizer_{name}").encode(z), new.encode(z))


@pytest.mark.filterwarnings("ignore::qiht_native.AccuracyWarning")  # Three rows say little.
@pytest.mark.parametrize(("name", "new"), written.each_v2_operator().items())
def test_a_pickled_operator_multiplies_and_solves_as_a_new_one(name, new):
    op, matrix = unpickled(f"operator_{name}"), EXPECTED[f"operator_{name}"]
    assert (op.dtype, repr(op)) == (matrix.dtype, repr(new))
    for same in op.to_dense(), op.H.to_dense().conj().T, new.to_dense():
        np.testing.assert_allclose(same, matrix, atol=10 * np.finfo(op.dtype).eps)
    quantizer = qn.Quantizer.lloyd_max(6)
    y = quantizer(matrix[:, 2])
    np.testing.assert_allclose(*(qn.recover(A, y, quantizer).x for A in (op, new)), atol=1e-5)


@pytest.mark.parametrize(("name", "new"), written.each_prior(FILES / "prior.npz").items())
def test_a_pickled_prior_is_a_new_one_and_recovers_a_signal(name, new):
    prior = unpickled(f"prior_{name}")
    assert (prior, hash(prior), repr(prior)) == (new, hash(new), repr(new))
    assert getattr(prior, "range", None) is None
    A, quantizer = qn.operators.gaussian(256, written.N, 0), qn.Quantizer.lloyd_max(4)
    x = np.outer([1, 0.8], np.maximum(0.5 - 0.15 * abs(np.arange(written.N) - 6), 0))
    result = qn.recover(A, quantizer(A.forward(x)), quantizer, prior=prior)
    assert qn.snr(x, result.x, angular=False).min() > 25  # Least squares has about 31 dB.


def test_pickled_functions_and_classes_are_the_public_ones():
    named = unpickled("names")
    assert len(named) > 60
    for (module, name), value in named.items():
        assert value is getattr(importlib.import_module(module), name)


@pytest.fixture
def signals(tmp_path, monkeypatch):
    """Enter a folder in which every run was interrupted."""
    monkeypatch.chdir(tmp_path)
    for path in FILES / "prior.npz", *FILES.glob("*.partial*"):
        shutil.copy(path, tmp_path)
    return written.write_inputs()


@pytest.mark.parametrize("out", written.RUNS)
def test_an_interrupted_run_is_resumed(out, signals, capsys):
    assert main(f"{written.RUNS[out]} -o {out} --resume --json".split()) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["signals"], summary["resumed"]) == (20, 16)
    kept = (FILES / f"{out}.partial").read_bytes()
    if out.endswith((".npz", ".mat")):
        result = qn.io.load_result(out)[0]
        assert result.std.shape == signals.shape
        assert result.doubtful.shape == (20,)
        assert result.x[15].tobytes() in kept
        estimates = result.x
    else:
        assert kept[-100:] in Path(out).read_bytes()
        estimates = qn.io.load(out)
    assert qn.snr(signals, estimates, angular=False).min() > 25


@pytest.mark.usefixtures("signals")
def test_an_interrupted_search_for_tones_is_resumed(capsys):
    assert main(f"{written.TONES_RUN} --resume --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["resumed"] == 8
    table = np.loadtxt("tones.csv", delimiter=",", skiprows=1)
    assert table[:, 0].tolist() == list(range(10))
    np.testing.assert_allclose(table[:, 1], 50.1, atol=1e-3)
