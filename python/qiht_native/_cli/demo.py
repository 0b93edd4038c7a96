"""``qiht demo``."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import operators, reference
from .._info import build_info
from .._metrics import snr
from .._quantizer import Quantizer
from .._result import Result
from .._solvers.recover import recover
from .._solvers.thresholding import qiht
from .._support.extras import need
from .._support.plotting import check_picture_path, new_figure, save_figure
from ..operators._convert import as_operator
from ..priors import Waveform

SUMMARY = "reconstruct a real ECG from 1, 2 and 4 bits per measurement"
EXAMPLE = "  qiht demo --out ecg.png"

#: The bits spent on the whole ECG: measurements times bits per measurement.
_BUDGET = 2048
#: The number of wavelet coefficients that QIHT keeps.
_K = 64
#: The sensor divides by this, so that an ordinary ECG suits a quantizer of scale one.
_ATTENUATION = 2000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "-o",
        "--out",
        type=Path,
        default=Path("qiht-demo.png"),
        help="file for the plot (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    """Measure the ECG of PyWavelets, and compare three ways to reconstruct it.

    They are the native QIHT, the reference QIHT in NumPy, and `recover` with a waveform prior.
    """
    ecg = need("pywt.data", "qiht demo").ecg() / _ATTENUATION
    check_picture_path(args.out)
    basis = operators.wavelet(len(ecg), "db4", level=6)
    figure = new_figure(9, 6.5)
    panels = figure.subplots(3, sharex=True, sharey=True)

    print(f"An ECG of {len(ecg)} samples, from {_BUDGET} bits. QIHT keeps {_K} db4 coefficients.")
    native = f"QIHT, {build_info()['isa']}"
    print(f"{'':13}{native:>20}{'QIHT in NumPy':>20}{'':10}{'recover, Waveform':>20}")
    columns = f"{'SNR, dB':>10}{'time, ms':>10}"
    print(f"{'bits':>6}{'m':>7}{columns * 2}{'speed-up':>10}{columns}")
    for bits, axes in zip((1, 2, 4), panels, strict=True):
        m, quantizer = _BUDGET // bits, Quantizer.lloyd_max(bits)
        sensor = operators.gaussian(m, len(ecg), seed=0)
        y, matrix = quantizer(sensor.forward(ecg)), as_operator((sensor @ basis).to_dense())
        (ours, our_time), (theirs, their_time), (best, best_time) = (
            _timed(qiht, matrix, y, _K, quantizer),
            _timed(reference.qiht, matrix, y, _K, quantizer),
            _timed(recover, sensor, y, quantizer, prior=Waveform()),
        )
        estimates = {"QIHT": basis.forward(ours.x), "Waveform": best.x}
        quick, accurate = (snr(ecg, estimate) for estimate in estimates.values())
        print(
            f"{bits:6}{m:7}{quick:10.1f}{our_time * 1e3:10.1f}"
            f"{snr(ecg, basis.forward(theirs.x)):10.1f}{their_time * 1e3:10.1f}"
            f"{their_time / our_time:9.1f}x{accurate:10.1f}{best_time * 1e3:10.1f}"
        )
        axes.plot(ecg, color="0.7", linewidth=2.5, label="recording")
        for name, estimate in estimates.items():
            axes.plot(estimate, linewidth=0.9, label=name)
        title = f"{bits}-bit measurements, m = {m}: QIHT {quick:.1f} dB, Waveform {accurate:.1f} dB"
        axes.set_title(title, loc="left")
        axes.set_ylabel("amplitude")
    panels[0].legend(loc="upper left")
    panels[-1].set_xlabel("sample")
    save_figure(figure, args.out)
    print("Each time is for one signal, on a prepared operator. Batches gain more.")
    print(f"Saved {args.out}")


def _timed(solver: Callable[..., Result], *args: Any, **options: Any) -> tuple[Result, float]:
    solver(*args, **options)  # The first call prepares the operator.
    start = time.perf_counter()
    return solver(*args, **options), time.perf_counter() - start
