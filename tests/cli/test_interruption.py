"""A kill or a full disk leaves nothing under the output's name, and the run can be resumed."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import qiht_native as qn
from helpers import python
from qiht_native._result import fields_of

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses signals and file size limits")
RUN = "reconstruct t/measurements.npy --matrix t/matrix.npy --bits 2 --max-iter 4"
PROGRAM = """
    import os, resource, signal, sys
    from qiht_native._cli import main
    from qiht_native.io._output import Output

    if sys.argv[1] == "kill":
        append = Output.append
        def append_and_die(self, *chunk):
            second = self.totals["signals"] > 0
            append(self, *chunk)
            if second:
                self._file.write(b"torn" * 9999)
                os.kill(os.getpid(), signal.SIGKILL)
        Output.append = append_and_die
    else:
        resource.setrlimit(resource.RLIMIT_FSIZE, (12_000_000, 12_000_000))
    sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture(autouse=True)
def _files(qiht):
    qiht("simulate --m 16 --n 4096 --k 1 --count 700 -o t")


@pytest.mark.parametrize(
    ("fault", "flags"),
    [
        ("kill", "--k 1 -o x.npy"),
        ("kill", "--k 1 -o x.csv"),
        ("kill", "-o x.npz"),
        ("full", "--k 1 -o x.npy"),
    ],
)
def test_a_resumed_run_gives_the_same_estimates(qiht, fault, flags):
    line, out = f"{RUN} {flags}", Path(flags.split()[-1])
    done = python(PROGRAM, fault, *line.split())
    assert done.returncode == (-9 if fault == "kill" else 1)
    assert done.stderr == ("" if fault == "kill" else "qiht: error: x.npy: File too large\n")
    assert not out.exists()

    assert "--resume" in qiht(line, 1).err
    assert "other inputs or settings" in qiht(line + " --resume --tol 0.5", 1).err
    assert "threads must be" in qiht(line + " --force --threads 0", 1).err
    resumed = json.loads(qiht(line.replace("t/m", "./t/m") + " --resume --json --threads 1").out)
    assert 0 < resumed["resumed"] < 700
    assert sorted(path.name for path in Path().iterdir()) == ["t", out.name]

    def content():
        return fields_of(qn.io.load_result(out)[0]) if out.suffix == ".npz" else out.read_bytes()

    after_resuming = content()
    whole = json.loads(qiht(line + " --force --json").out)
    np.testing.assert_equal(after_resuming, content())
    assert (resumed["converged"], resumed["mismatches"]) == (
        whole["converged"],
        whole["mismatches"],
    )


def test_a_failed_run_leaves_the_old_output_alone(qiht):
    Path("x.npy").write_text("old")
    assert python(PROGRAM, "full", *f"{RUN} --k 1 -o x.npy --force".split()).returncode == 1
    assert Path("x.npy").read_text() == "old"
