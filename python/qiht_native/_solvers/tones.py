"""Sinusoids at any frequency."""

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

    The model is ``y = Q(tones + offset + dither + noise)``, with no operator and no grid. The
    estimate is that of the greatest likelihood, with a faint prior on the amplitudes.

    Signs without dither carry no amplitude, only its ratio to the noise. The tones and the noise
    together then get the power for which the quantizer's levels are those of Lloyd-Max, unless
    `noise` is given and so sets the scale. Where a gain is so low or so high that the same holds
    for more bits, the amplitudes are finite but arbitrary, and the result is doubtful.

    Parameters
    ----------
    y : array_like, shape (..., n)
        Samples, real or complex: levels or codes, as for `qiht`. In a masked array,
        the masked samples are missing.
    quantizer : Quantizer or None
        The one that produced `y`. With None, the samples are taken as they are.
    count : int, optional
        The number of tones in each signal. By default it is found.
    max_count : int
        The most tones to look for.
    rate : float, or one for each axis
        Samples per unit of time or length, which the frequencies are multiplied by.
    dither : array_like, optional
        What was added before the quantizer: for all signals, or for each.
    noise : float, optional
        The standard deviation of Gaussian noise before the quantizer; for complex data, in each
        part. It is then taken to be white, and samples that show more than is given are believed.
        By default it is learned, and may have any smooth spectrum.
    offset : bool
        Learn a constant that was added before the quantizer, for each signal and part. Otherwise
        that is a tone of frequency zero.
    snapshots : bool
        The signals along the axis before the samples share their frequencies and their noise, as
        the snapshots of an antenna array do.
    ndim : {1, 2, 3}
        So many of the last axes are one signal, such as a radar's chirps, antennas and samples.
    false_alarm : float
        The chance that noise alone yields a tone.
    positions : array_like, shape (n,), optional
        The times of the samples, or the places of the antennas, if they are not evenly spaced. They
        may have any order and any unit. Frequencies are in cycles per that unit, and `rate` is
        refused.
    band : (low, high), optional
        The frequencies to search, in the units of the result. With `positions`, the default is
        that of even samples at their median gap. With `ndim` above one, it is for the last axis;
        or give a pair, or None, for each.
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
