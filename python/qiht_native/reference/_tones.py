"""Sinusoids at any frequency. `_tone_solver` has the model and the method."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._problem.doubt import Doubt
from .._problem.found import Tones
from .._problem.measurements import Observed
from .._problem.tones import ToneSearch
from .._quantizer import Quantizer
from .._result import Fields, Status
from .._support.checks import Array
from ._channel import Channel
from ._histogram import doubt_of_gain
from ._tone_fit import Fit, Samples, Tone
from ._tone_search import Search
from ._tone_solver import solve

# Explained in cpp/qiht/tones/report.hpp.
_INFORMATION_OF_EDGE = 0.7
_LEAST_INFORMATION = 16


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
    """Find the sinusoids in quantized samples; the twin of `qiht_native.tones`."""
    job = ToneSearch(
        y, quantizer, count, max_count, rate, dither, noise, offset, snapshots, ndim, false_alarm,
        positions, band,
    )  # fmt: skip
    options = job.options

    def search(observed: Observed, known: Array | None) -> Fields:
        scenes, most = len(observed.codes), options.most
        fields: Fields = {
            "frequencies": np.full((scenes, most, options.axes), np.nan),
            "frequency_std": np.full((scenes, most, options.axes), np.nan),
            "amplitudes": np.full((scenes, options.snapshots, most), complex(np.nan, np.nan)),
            "offset": np.zeros((scenes, options.snapshots, job.samples.parts)),
            "noise": np.zeros(scenes),
            "count": np.zeros(scenes, np.int64),
            "status": np.zeros(scenes, np.int8),
            "doubt": np.zeros(scenes, np.uint8),
        }
        for i in range(scenes):
            samples = Samples(options, channel := Channel(job, observed.some([i])))
            with np.errstate(all="ignore"):
                state = Search(
                    samples, observed.missing is not None, None if known is None else known[i]
                )
                fit, doubt = solve(state), state.doubt
            for name, value in _reported(samples, fit).items():
                fields[name][i, ...][tuple(map(slice, np.shape(value)))] = value
            if not doubt and _scale_is_unknown(job, observed.some([i]), samples, fit):
                doubt = Doubt.GAIN_TOO_HIGH
            if job.quantizer is not None and channel.seen.any():
                codes = observed.codes[i][channel.seen]
                doubt = (
                    doubt_of_gain(job.quantizer, codes, dither is not None, options.offset) or doubt
                )
            fields["doubt"][i] = doubt
        return fields

    return job.result(job.solve(slice(0, job.samples.count), search))


def _scale_is_unknown(job: ToneSearch, observed: Observed, samples: Samples, fit: Fit) -> bool:
    """Tell whether a single threshold, less any dither, is too near zero to show the amplitudes.

    That is so if the Fisher information on the logarithm of the scale is too low.
    """
    quantizer, options = job.quantizer, job.options
    powers = [tone.power for tone in fit.tones if _is_wanted(samples, tone)]
    if quantizer is None or len(quantizer.levels) > 2 or options.signs_only or not powers:
        return False
    dither = 0 if observed.dither is None else observed.dither
    edges = np.broadcast_to(
        (quantizer.thresholds[0] - dither) / options.unit, observed.codes.shape
    )[0]
    edges = edges - edges.mean(axis=0) * options.offset
    energy = np.sum(edges[samples.channel.seen] ** 2)
    information = (
        _INFORMATION_OF_EDGE * energy / (fit.noise * math.sqrt(fit.noise**2 + sum(powers)))
    )
    return bool(information < _LEAST_INFORMATION)


def _unit(samples: Samples, fit: Fit) -> float:
    """Return the factor to the user's units. For signs, the given noise or the levels set it."""
    options = samples.options
    if not options.signs_only:
        return options.unit
    if options.noise:
        return options.unit * options.noise / fit.noise
    return options.unit * options.sign_scale / math.sqrt(samples.power_of(fit) + fit.noise**2)


def _is_wanted(samples: Samples, tone: Tone) -> bool:
    """Tell a tone in the band from one that was fitted only because it is next to it."""
    options = samples.options
    limited = [band is not None for band in options.band[: options.axes]]
    deviation = np.max((tone.deviation / samples.bins)[limited], initial=0)
    return options.count is not None or samples.beyond_band(tone.frequency) <= 3 * deviation + 1e-9


def _reported(samples: Samples, fit: Fit) -> dict[str, Any]:
    channel, unit, snapshots = samples.channel, _unit(samples, fit), samples.shape[0]
    tones = sorted((t for t in fit.tones if _is_wanted(samples, t)), key=lambda t: -t.power)
    z = samples.sum_of(fit.waves).reshape(-1, samples.parts)
    consistent = ((channel.lower <= z) & (z < channel.upper)).all()
    status = Status.CONSISTENT if consistent else Status.TOLERANCE
    return {
        "count": len(tones),
        "frequencies": np.reshape([tone.frequency for tone in tones], (-1, len(samples.sizes))),
        "frequency_std": np.reshape([tone.deviation for tone in tones], (-1, len(samples.sizes))),
        "amplitudes": np.reshape([tone.amplitudes for tone in tones], (-1, snapshots)).T * unit,
        "offset": (samples.sum_of(fit.offset)[:, 0] + channel.offset) * unit,
        "noise": fit.noise * unit,
        "status": status if fit.converged else Status.MAX_ITER,
    }
