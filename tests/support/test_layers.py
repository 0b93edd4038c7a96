"""The check of the core's layers."""

import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
faults = runpy.run_path(str(ROOT / ".ci" / "check_layers.py"))["faults"]


def test_no_include_of_the_core_runs_upwards():
    assert list(faults(ROOT / "cpp")) == []


@pytest.mark.parametrize(
    ("file", "include", "allowed"),
    [
        ("qiht/fit/a.hpp", '"qiht/kernels/b.hpp"', True),
        ("qiht/priors/frames/a.hpp", '"qiht/priors/b.hpp"', True),
        ("qiht/fit/a.hpp", "<Eigen/Core>", True),
        ("qiht/kernels/a.hpp", '"qiht/fit/b.hpp"', False),
        ("qiht/kernels/a.hpp", "<qiht/fit/b.hpp>", False),
        ("qiht/kernels/a.hpp", '"qiht/types/../fit/b.hpp"', False),
        ("qiht/fit/a.hpp", '"qiht/working_set/b.hpp"', False),
        ("qiht/api/a.hpp", '"bindings/b.hpp"', False),
        ("qiht/loose.hpp", "<vector>", False),
    ],
)
def test_only_a_lower_layer_may_be_included(tmp_path, file, include, allowed):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(f"#include {include}\n")
    assert (list(faults(tmp_path)) == []) == allowed
