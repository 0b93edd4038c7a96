import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import qiht_native as qn
from helpers import output_of


@pytest.mark.parametrize(
    "command", ["", "demo", "reconstruct", "tones", "learn", "simulate", "info", "paper"]
)
def test_every_help_has_an_example(qiht, command):
    assert re.search(rf"example:\n +qiht {command}", qiht(f"{command} --help").out)


def test_help_imports_no_heavy_library():
    code = """
    import runpy, sys
    try:
        runpy.run_module("qiht_native", run_name="__main__")
    except SystemExit:
        print("loaded:", *{"scipy", "matplotlib", "dask", "pywt", "h5py"} & set(sys.modules))
    """
    assert output_of(code, "--help").endswith("loaded:")


def test_the_demo_matches_the_reference_and_draws(qiht):
    rows = [line.split() for line in qiht("demo --out ecg.png").out.splitlines()[3:6]]
    assert [row[0] for row in rows] == ["1", "2", "4"]
    for row in rows:
        assert float(row[2]) == pytest.approx(float(row[4]), abs=0.5)
        assert float(row[2]) > 12
    assert Path("ecg.png").read_bytes().startswith(b"\x89PNG")
    assert "must end in" in qiht("demo --out ecg", 1).err


@pytest.mark.parametrize("out", ["trial", "trial.npz", "trial.mat"])
def test_simulate_prints_a_command_that_recovers_its_signals(qiht, out):
    line = f"simulate --m 100 --n 128 --k 3 --bits 3 --count 5 -o {out}"
    qiht(" ".join(shlex.split(qiht(line).out.splitlines()[-1])[1:]))
    truth = qn.io.load("trial/signals.npy" if out == "trial" else f"{out}:signals")
    assert qn.snr(truth, np.load("x.npy")).mean() > 25
    assert "--force" in qiht(line, 1).err


def test_info_describes_the_build_and_a_file(qiht):
    assert f"isa: {qn.build_info()['isa']}" in qiht("info").out
    np.savez("c.npz", y=np.uint8([[0, 3, 3]]), note="text")
    assert "c.npz:y: shape (1, 3), uint8, 2 distinct values from 0 to 3" in qiht("info c.npz").out


def test_paper_writes_its_table_and_figures(qiht):
    qiht("paper --bits 1 3 --budgets 256 --methods iht single_threshold --trials 2 -o study")
    header, *rows = Path("study/results.csv").read_text().splitlines()
    assert header == "bits,budget,m,method,trials,mean_snr_db,standard_error_db"
    assert [row.rsplit(",", 2)[0] for row in rows] == [
        "1,256,256,iht,2",
        "1,256,256,single_threshold,2",
        "3,256,85,iht,2",
    ]
    assert Path("study/snr.png").exists()
    assert Path("study/cost.png").exists()


def test_paper_keeps_a_table_that_it_did_not_write(qiht):
    Path("results.csv").write_text("mine")
    assert "not from a study" in qiht("paper --quick -o .", 1).err
    assert Path("results.csv").read_text() == "mine"
