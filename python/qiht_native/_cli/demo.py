"""``qiht demo``."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .. import operators, reference
from .._info import build_info
from .._metrics import snr
from .._quantizer import Quantizer
from .._result import Result
from .._solvers.thresholding import qiht
from .._support.extras import need
from .._support.plotting import check_picture_path, new_figure, save_figure

SUMMARY = "reconstruct a real ECG from 1, 2 and 4 bits per measurement"
EXAMPLE = "  qiht demo --out ecg.png"

_BUDGET = 2048
_K = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "-o",
        "--out",
        type=Path,
        default=Path("qiht-demo.png"),
        help="the plot (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    """Sense and reconstruct the ECG of PyWavelets, natively and with the reference."""
    ecg = need("pywt.data", "qiht demo").ecg().astype(float)
    check_picture_path(args.out)
    ecg -= ecg.mean()
    ecg /= np.linalg.norm(ecg)
    basis = operators.wavelet(len(ecg), "db4", level=6)
    figure = new_figure(9, 6.5)
    panels = figure.subplots(3, sharex=True, sharey=True)

    print(f"An ECG of {len(ecg)} samples, from {_BUDGET} bits, with {_K} db4 wavelet coefficients")
    print(f"{'':13}{'native, ' + str(build_info()['isa']):>22}{'NumPy reference':>22}")
    print(f"{'bits':>6}{'m':>7}" + f"{'SNR, dB':>11}{'time, ms':>11}" * 2 + f"{'speed-up':>11}")
    for bits, axes in zip((1, 2, 4), panels, strict=True):
        m, quantizer = _BUDGET // bits, Quantizer.lloyd_max(bits)
        sensor = operators.gaussian(m, len(ecg), seed=0)
        problem = (sensor @ basis, quantizer(sensor.forward(ecg)), _K, quantizer)
        (ours, our_time), (theirs, their_time) = (
            _timed(qiht, problem),
            _timed(reference.qiht, problem),
        )
        estimate = basis.forward(ours.x)
        print(
            f"{bits:6}{m:7}{snr(ecg, estimate):11.1f}{our_time * 1e3:11.1f}"
            f"{snr(ecg, basis.forward(theirs.x)):11.1f}{their_time * 1e3:11.1f}"
            f"{their_time / our_time:10.1f}x"
        )
        axes.plot(ecg, color="0.6", linewidth=2, label="recording")
        axes.plot(estimate / np.linalg.norm(estimate), linewidth=1, label="QIHT estimate")
        axes.set_title(
            f"{bits}-bit measurements, m = {m}: SNR {snr(ecg, estimate):.1f} dB", loc="left"
        )
        axes.set_ylabel("amplitude, unit norm")
    panels[0].legend(loc="upper left")
    panels[-1].set_xlabel("sample")
    save_figure(figure, args.out)
    print("Each time is for one signal, preparation included. Batches gain more.")
    print(f"Saved {args.out}")


def _timed(solver: Callable[..., Result], problem: tuple[object, ...]) -> tuple[Result, float]:
    start = time.perf_counter()
    return solver(*problem), time.perf_counter() - start
