"""Writes the folder `v2`: what the second release leaves behind, for later ones to open.

With that release installed, run ``python -m release.write_v2_files FOLDER`` in ``tests``. Its
``interface.txt`` is that release's own copy of the file.
"""

import os
import pickle
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.sparse

import qiht_native as qn
from qiht_native import operators, priors
from qiht_native._cli import main
from qiht_native.io._output import Output
from release.write_files import STUDY, each_operator, interrupt

N = 16
#: Long frames make a chunk 16 signals, or 8 for tones, and so the checkpoints small.
RUN = f"reconstruct sensor.bin --frame 8192 --operator gaussian --n {N} --seed 2 --bits 2"
RUNS = {
    "fast.csv": f"{RUN} --k {N}",
    "uniform.npy": f"{RUN} --quantizer uniform --bin-width 1 --basis cosine",
    "sparse.npz": f"{RUN} --offset",
    "waveform.npz": f"{RUN} --prior waveform",
    "image.mat": f"{RUN} --prior image --shape 4 4",
    "learned.npy": f"{RUN} --prior prior.npz",
}
TONES_RUN = "tones hum.bin --format ri8 --rate 400 --frame 16384 --tones 1 -o tones.csv"


def write_inputs():
    """Write the inputs of the runs beside ``prior.npz``, and return the signals of `RUNS`."""
    random = np.random.RandomState(0)
    x = random.standard_normal((20, N)).cumsum(axis=1)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    codes = qn.Quantizer.lloyd_max(2).encode(operators.gaussian(8192, N, 2).forward(x))
    qn.pack_codes(codes, 2).tofile("sensor.bin")
    hum = 40 * np.cos(2 * np.pi * 50.1 / 400 * np.arange(10 * 16384))
    random.normal(hum, 3).round().astype(np.int8).tofile("hum.bin")
    for name in "sensor.bin", "hum.bin", "prior.npz":  # A checkpoint knows its inputs' times.
        os.utime(name, ns=(10**18, 10**18))
    return x


def wiener(noisy, sigma):
    return noisy / (1 + N * sigma[:, None] ** 2)


class FirstThree:
    shape = (3, 8)

    def matvec(self, x):
        return x[:3]

    def rmatvec(self, r):
        return np.pad(r, (0, 5))


def each_prior(learned):
    return {
        "sparse": priors.Sparse(),
        "nonnegative": priors.Sparse(nonnegative=True),
        "weighted": priors.Sparse(weights=np.arange(1.0, N + 1)),
        "joint": priors.Joint(),
        "joint_nonnegative": priors.Joint(nonnegative=True),
        "waveform": priors.Waveform(),
        "image": priors.Image((4, 4)),
        "volume": priors.Image((2, 4, 2)),
        "learned": priors.Learned.load(learned),
        "denoiser": priors.Denoiser(wiener),
    }


def each_v2_operator():
    return {
        **each_operator(),
        "external": qn.as_operator(FirstThree()),  # SciPy's own pickles change with its version.
        "gaussian": operators.gaussian(3, 8, 0),
        "single_precision": operators.hadamard(3, 8, 0, dtype=np.float32),
        "complex_sparse": qn.as_operator(scipy.sparse.csc_matrix(1j * np.eye(3, 8, 2))),
        "walsh": operators.walsh((2, 4), 5),
        "wavelet_2d": operators.wavelet((2, 4), "haar"),
    }


def each_quantizer():
    return {
        "lloyd_max": qn.Quantizer.lloyd_max(3, 2.0),
        "uniform": qn.Quantizer.uniform(2, 0.5),
        "sign": qn.Quantizer.sign(),
        "fitted": qn.Quantizer.fit(np.arange(20.0) ** 2, 2),
        "table": qn.Quantizer([0, 3], [-1, 1, 7]),
    }


def each_result():
    op, q = operators.gaussian(48, N, 0), qn.Quantizer.lloyd_max(3)
    x = qn.sparse_signals(N, 2, 4, seed=0).reshape(2, 2, N)
    y, complex_y = q(op.forward(x)), q(op.forward(x[0] + 1j * x[1]))
    return {
        "qiht": qn.qiht(op, y, 2, q, max_iter=4, history=True),
        "biht": qn.biht(op, np.sign(y), 2),
        "iht": qn.iht(op, y[0, 0], 2, max_iter=4, history=True),
        "bpdn": qn.bpdn(op, y[0], 1.0),
        "single_threshold": qn.single_threshold(op, np.sign(y), 2),
        "recover": qn.recover(op, y, q, offset=True),
        "complex": qn.recover(op, complex_y, q),
        "waveform": qn.recover(op, y[0, 0], q, prior=priors.Waveform()),
    }


def each_record():
    """Return the other objects that hold data."""
    q, t = qn.Quantizer.lloyd_max(3), np.arange(32)
    waves = np.exp(2j * np.pi * np.outer([0.11, -0.23], t))
    return {
        "tones": qn.tones(q(waves), q, rate=8.0, offset=True),
        "real_tone": qn.tones(q(waves[0].real), q),
        "snapshots": qn.tones(q(np.outer([1, 1j], waves[0])), q, snapshots=True),
        "plane_wave": qn.tones(q(np.outer(*waves[:, :8])), q, ndim=2),
        "capture": qn.io.load_capture("hum.bin", "ci8", rate=400, channels=2, count=8),
        "cell": qn.experiments.run_study(**STUDY)[0],
    }


def contents(value, name):
    """Yield every array and number that can be reached through public attributes, by its path."""
    if isinstance(value, np.ndarray | np.generic | int | float | str):
        yield name, np.asarray(value)
    elif value is not None:
        for attribute in dir(value):
            if attribute[0] != "_" and not callable(getattr(type(value), attribute, None)):
                yield from contents(getattr(value, attribute), f"{name}.{attribute}")


def write_all():
    walks = np.random.RandomState(1).standard_normal((200, 8)).cumsum(axis=1)
    priors.Learned.fit(walks).save("prior.npz")
    write_inputs()
    groups = {
        "prior": each_prior("prior.npz"),
        "operator": each_v2_operator(),
        "quantizer": each_quantizer(),
        "result": each_result(),
        "record": each_record(),
    }
    objects = {f"{kind}_{name}": v for kind, group in groups.items() for name, v in group.items()}
    expected, fine = {}, qn.Quantizer.lloyd_max(6)
    for name, op in groups["operator"].items():
        qn.recover(op, fine(op.forward(np.eye(8)[2])), fine)  # So that it has been analysed.
        expected[f"operator_{name}"] = op.to_dense()
    modules = qn, qn.io, operators, priors, qn.reference, qn.theory, qn.experiments, qn.dask
    objects["names"] = {
        (module.__name__, name): getattr(module, name)
        for module in modules
        for name in module.__all__
        if callable(getattr(module, name))
    }
    for name, value in objects.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
        if name.startswith(("quantizer", "result", "record")):
            expected.update(contents(value, name))
    np.savez_compressed("expected.npz", **expected)
    for name, result in groups["result"].items():
        for suffix in ".npz", ".mat":
            qn.io.save_result(f"result_{name}{suffix}", result, {"solver": name})

    for out, line in RUNS.items():
        interrupt(f"{line} -o {out}")
    interrupt_tones()
    Path("sensor.bin").unlink()
    Path("hum.bin").unlink()


def interrupt_tones():
    write = Output.write

    def write_once(self, *chunk):
        if self.totals["signals"]:
            raise KeyboardInterrupt
        write(self, *chunk)

    with mock.patch.object(Output, "write", write_once):
        assert main(TONES_RUN.split()) == 130


if __name__ == "__main__":
    # Under its own name, this module is where a pickle can find `wiener` and `FirstThree`.
    from release import write_v2_files

    os.chdir(sys.argv[1])
    write_v2_files.write_all()
