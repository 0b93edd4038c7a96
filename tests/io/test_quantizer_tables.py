import numpy as np
import pytest
import scipy.io

import qiht_native as qn
from qiht_native import Quantizer


def loaded(tmp_path, text):
    (tmp_path / "q.csv").write_text(text)
    return qn.io.load_quantizer(tmp_path / "q.csv")


@pytest.mark.parametrize(
    "text",
    [
        "-3,-1,1,3\n",
        "a,b,c,d\n-3,-1,1,3\n",
        "level\n-3\n-1\n1\n3\n",
        "code,level\n0,-3\n1,-1\n2,1\n3,3\n",
        "0,-3\n1,-1\n2,1\n3,3\n",
        "-2,0,2\n-3,-1,1,3\n",
        "thresholds,-2,0,2\nlevels,-3,-1,1,3\n",
        "threshold,level\n-inf,-3\n-2,-1\n0,1\n2,3\n",
        "threshold,level\n,-3\n-2,-1\n0,1\n2,3\n",
        "level;threshold\n-3;-2\n-1;0\n1;2\n3;\n",
        ",thresholds,levels\n0,,-3\n1,-2,-1\n2,0,1\n3,2,3\n",
    ],
)
def test_text_tables(text, tmp_path):
    assert loaded(tmp_path, text) == Quantizer.uniform(2, step=2)


@pytest.mark.parametrize(
    "text",
    [
        "thresholds,levels\n-inf,-0.8\n0,0.8\n",
        "thresholds,levels\n0,-0.8\n,0.8\n",
        "levels,thresholds\n-0.8,0\n0.8,\n",
        "levels,-0.8,0.8\nthresholds,0\n",
        "-inf,-0.8\n0,0.8\n",
        "-inf,0\n-0.8,0.8\n",
    ],
)
def test_a_square_table_is_read_the_right_way_round(text, tmp_path):
    assert loaded(tmp_path, text) == Quantizer([0], [-0.8, 0.8])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t,q\n-inf,-3\n-0.3,-0.1\n0.3,3\n", Quantizer([-0.3, 0.3], [-3, -0.1, 3])),
        ("levels,thresholds\n0,0.4\n1,1.4\n2,\n", Quantizer([0.4, 1.4], [0, 1, 2])),
        ("0,0.4\n1,1.4\n2,\n", Quantizer([0.4, 1.4], [0, 1, 2])),
    ],
)
def test_a_list_is_not_taken_for_an_index(text, expected, tmp_path):
    assert loaded(tmp_path, text) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("thresholds\n-1\n0\n1\n", "one more level than thresholds"),
        ("levels,thresholds\n-1,-2\n1,0\n,2\n", "one more level than thresholds"),
        ("1,3,2\n", "increasing"),
    ],
)
def test_a_doubtful_table_is_refused(text, words, tmp_path):
    with pytest.raises(ValueError, match=rf"q\.csv.*{words}"):
        loaded(tmp_path, text)


def test_matlabs_names_are_known_and_thresholds_are_not_levels(tmp_path):
    q = Quantizer([-1, 0.25], [-2, 0, 1])
    scipy.io.savemat(tmp_path / "q.mat", {"partition": q.thresholds, "codebook": q.levels})
    np.savez(tmp_path / "t.npz", thresholds=q.thresholds)
    assert qn.io.load_quantizer(tmp_path / "q.mat") == q
    for source in ("q.mat:partition", "t.npz"):
        with pytest.raises(ValueError, match="one more level"):
            qn.io.load_quantizer(tmp_path / source)
