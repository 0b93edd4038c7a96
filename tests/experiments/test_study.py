import csv
import json

import numpy as np
import pytest

from qiht_native.experiments import run_study

GRID = {"bits": [1, 4], "budgets": [256, 512], "trials": 2}


def test_a_cell_depends_on_the_seed_alone():
    cells = run_study(**GRID, workers=2)
    assert len(cells) == 14
    assert cells == run_study(**GRID, workers=1)
    assert run_study([4], [512], ["bpdn"], trials=2) == cells[-1:]
    assert run_study([4], [512], ["bpdn"], trials=2, seed=1) != cells[-1:]


def test_finished_cells_come_from_a_version_1_checkpoint(tmp_path):
    path = tmp_path / "checkpoint.json"
    cells = {"seed=0 trials=2 bits=1 budget=256 iht": [99, 1]}
    path.write_text(json.dumps({"format_version": 1, "cells": cells}))
    first, *rest = run_study(**GRID, methods=["iht"], checkpoint=path)
    assert first.mean_snr_db == 99
    assert rest == run_study(**GRID, methods=["iht"])[1:]
    assert len(json.loads(path.read_text())["cells"]) == 4
    path.write_text("{")
    with pytest.raises(ValueError, match="not a checkpoint"):
        run_study(**GRID, checkpoint=path)


@pytest.mark.parametrize(
    "change", [{"bits": [0]}, {"budgets": [3]}, {"methods": ["omp"]}, {"trials": 1}, {"bits": 2}]
)
def test_a_bad_grid_is_named(change):
    with pytest.raises((ValueError, TypeError), match=next(iter(change))):
        run_study(**{**GRID, **change})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("methods", "trials"), [(["qiht", "iht", "single_threshold"], 60), (["bpdn"], 12)]
)
def test_the_study_agrees_with_an_independent_implementation(shared_data, methods, trials):
    with (shared_data / "paper_grid.csv").open() as file:
        expected = {
            (int(row["bits"]), int(row["budget"]), row["method"]): row
            for row in csv.DictReader(file)
        }
    for cell in run_study(budgets=range(256, 1281, 256), methods=methods, trials=trials):
        row = expected[cell.bits, cell.budget, cell.method]
        error = np.hypot(cell.standard_error_db, float(row["standard_error_db"]))
        assert abs(cell.mean_snr_db - float(row["mean_snr_db"])) <= 4 * error, cell
