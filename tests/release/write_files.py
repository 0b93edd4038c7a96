"""Writes the files that a release leaves behind, for later ones to open.

Run it with that release installed: ``python tests/release/write_files.py FOLDER``.
"""

import os
import pickle
import sys
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import qiht_native as qn
from qiht_native import operators
from qiht_native._cli import main

#: So many measurements make a chunk 16 signals, and the checkpoint small.
RUN = "reconstruct capture.bin --operator gaussian --m 65536 --n 8 --seed 1 --bits 1 --max-iter 5"
RUNS = {"fast.npy": f"{RUN} --k 2", "accurate.npz": RUN}
STUDY = {"bits": [2], "budgets": [128], "methods": ["qiht"], "trials": 2}


def write_capture():
    """Write the input of `RUNS`. A checkpoint knows it by its name, its size and its time."""
    x = np.zeros((20, 8))
    x[:, [2, 5]] = np.random.RandomState(0).standard_normal((20, 2))
    codes = operators.gaussian(65536, 8, 1).forward(x) >= 0
    qn.pack_codes(codes, 1).tofile("capture.bin")
    os.utime("capture.bin", ns=(10**18, 10**18))
    return x


def each_operator():
    matrix = np.arange(24.0).reshape(3, 8) % 5 - 2
    return {
        "dense": qn.as_operator(matrix),
        "complex": operators.gaussian(3, 8, 0, dtype=np.complex64),
        "rademacher": operators.rademacher(3, 8, 0),
        "sparse": qn.as_operator(scipy.sparse.csr_matrix(matrix)),
        "external": qn.as_operator(aslinearoperator(matrix)),
        "hadamard": operators.hadamard(3, 8, 0),
        "dct": operators.dct(3, 8, 0),
        "fourier": operators.fourier((2, 4), [1, 6, 3]),
        "cosine": operators.cosine(8),
        "wavelet": operators.wavelet(8, "haar"),
        "product": operators.hadamard(3, 8, 0) @ operators.cosine(8),
        "adjoint": operators.cosine(8).H,
    }


def interrupt(line):
    """Run a command, and stop it as Ctrl-C would, after its first chunk."""
    from qiht_native.io._output import Output

    append = Output.append

    def append_once(self, *chunk):
        if self.totals["signals"]:
            raise KeyboardInterrupt
        append(self, *chunk)

    Output.append = append_once
    assert main(line.split()) == 130
    Output.append = append


def write_all():
    op, quantizer = operators.gaussian(24, 8, 0), qn.Quantizer.lloyd_max(3)
    y = quantizer(op.forward(qn.sparse_signals(8, 2, 6, seed=0))).reshape(2, 3, 24)
    results = {
        "qiht": qn.qiht(op, y, 2, quantizer, max_iter=4, history=True),
        "recover": qn.recover(op, y, quantizer),
        "single": qn.iht(op, y[0, 0], 2),
    }
    expected = {}
    for name, result in results.items():
        for suffix in (".npz", ".mat"):
            qn.io.save_result(name + suffix, result, {"solver": name})
        fields = {field: getattr(result, field) for field in dir(result) if field[0] != "_"}
        history = fields.pop("history")
        fields.update(history._asdict() if history else {}, mismatches=result.mismatches)
        expected.update({f"{name} {field}": v for field, v in fields.items() if v is not None})

    everything = each_operator()
    for name, each in everything.items():
        qn.iht(each, each.forward(np.eye(8)[0]), 1)  # So that it has been analysed.
        expected[f"operator {name}"] = each.to_dense()
    modules = qn, qn.io, qn.operators, qn.reference, qn.theory, qn.experiments, qn.dask
    named = {
        f"{module.__name__}.{name}": value
        for module in modules
        for name in module.__all__
        if callable(value := getattr(module, name))
    }
    for name, value in {**everything, **results, "quantizer": quantizer, "names": named}.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
    np.savez_compressed("expected.npz", **expected)

    write_capture()
    for out, line in RUNS.items():
        interrupt(f"{line} -o {out}")
    Path("capture.bin").unlink()
    qn.experiments.run_study(**STUDY, checkpoint="study.json")


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    write_all()
