"""``tones``: estimation of sinusoids whose frequencies lie on no grid."""

import numpy as np
from numpy.typing import ArrayLike

from .._problem.found import Tones
from .._problem.measurements import Observed
from .._problem.tones import ToneSearch
from .._quantizer import Quantizer, native_quantizer
from .._result import Fields
from .._support import native
from .._support.checks import Array
from .batch import Report, run_batch, threads_for


def tones(
    y: ArrayLike,
    quantizer: Quantizer | None,
    *,
    count: int | None = None,
    max_count: int = 64,
    rate: float | tuple[float, ...] = 1.0,
    dither: ArrayLike | None = None,
    noise: float | None = None,
    offset: bool = False,
    snapshots: bool = False,
    ndim: int = 1,
    false_alarm: float = 0.01,
    positions: ArrayLike | None = None,
    band: ArrayLike | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Tones:
    """Find the sinusoids in quantized samples: their number, frequencies and amplitudes.

    The model is ``y = Q(tones + offset + dither + noise)``. The frequencies are continuous, so no
    operator or grid is needed. The estimate maximises the likelihood, with a weak prior on the
    amplitudes.

    One-bit samples without dither determine only the ratio of each amplitude to the noise. If
    `noise` is given, it sets the scale. Otherwise the tones and the noise are scaled together, so
    that the quantizer's two levels are the Lloyd-Max levels for their sum. Samples with more bits
    lose the scale too, if the converter's gain is so low that they cross only one threshold, or so
    high that they all saturate. The amplitudes are then finite but arbitrary, and the result is
    doubtful.

    Parameters
    ----------
    y : array_like, shape (..., n)
        Samples, real or complex: levels or codes, as for `qiht`. In a masked array,
        the masked samples are missing.
    quantizer : Quantizer or None
        The quantizer that produced `y`, or None if `y` is not quantized.
    count : int, optional
        The number of tones in each signal. By default it is estimated.
    max_count : int
        The most tones to look for.
    rate : float, or one for each axis
        Samples per unit of time or length. The frequencies are in cycles per that unit.
    dither : array_like, optional
        What was added before the quantizer: one array for all signals, or one for each.
    noise : float, optional
        The standard deviation of Gaussian noise before the quantizer; for complex data, in each
        part. If it is given, the noise is taken to be white, and the value is a lower limit: the
        fit allows for more noise if the samples show more. By default the noise is learned, and may
        have any smooth spectrum.
    offset : bool
        Whether to learn a constant that was added before the quantizer, one for each signal.
        Without this, such a constant appears as a tone of frequency zero.
    snapshots : bool
        If True, the axis before the samples holds snapshots, as from an antenna array. They share
        their frequencies and noise level, and each has its own amplitudes.
    ndim : {1, 2, 3}
        How many of the last axes of `y` make up one signal, such as 3 for a radar's chirps,
        antennas and samples.
    false_alarm : float
        The probability of reporting a tone in a signal that is only noise.
    positions : array_like, shape (n,), optional
        The times of the samples, or the positions of the antennas, if they are not evenly spaced.
        They may be in any order and any unit. Frequencies are then in cycles per that unit, and
        `rate` must not be given.
    band : (low, high), optional
        The range of frequencies to search, in the units of the result. With `positions`, the
        default is the Nyquist band of the median gap between them. With `ndim` above one, a single
        pair applies to the last axis, and a list gives a pair, or None, for each axis.
    threads, progress
        As for `qiht`.

    Returns
    -------
    Tones

    Warns
    -----
    AccuracyWarning
        If a signal's tones are `Tones.doubtful`.

    References
    ----------
    B. Mamandipoor, D. Ramasamy and U. Madhow, "Newtonized Orthogonal Matching Pursuit: Frequency
    Estimation over the Continuum", 2016.

    Examples
    --------
    >>> import numpy as np
    >>> import qiht_native as qn
    >>> t, quantizer = np.arange(500) / 1000, qn.Quantizer.lloyd_max(bits=2)
    >>> hum = np.cos(2 * np.pi * 61.3 * t) + 0.5 * np.sin(2 * np.pi * 217.7 * t)
    >>> qn.tones(quantizer(hum), quantizer, rate=1000).frequencies.round(1).tolist()
    [61.3, 217.7]
    """
    job = ToneSearch(
        y, quantizer, count, max_count, rate, dither, noise, offset, snapshots, ndim, false_alarm,
        positions, band,
    )  # fmt: skip
    workers = threads_for(threads, job.samples.count)
    table = None if job.quantizer is None else native_quantizer(job.quantizer, np.dtype(float))

    def solve(rows: slice, report: Report, room: Fields) -> Fields:
        def search(observed: Observed, known: Array | None) -> Fields:
            values, dither, missing = observed
            return native.core.tones(
                values, table, dither, missing, known, job.options, workers, report
            )

        return job.solve(rows, search)

    chunks = job.samples.chunks(1, workers.signals)
    return job.result(run_batch(job.samples.count, chunks, solve, progress))
