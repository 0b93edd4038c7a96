"""Sinusoids at any frequency."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._problem.found import Tones
from .._problem.measurements import Observed
from .._problem.tones import ToneSearch
from .._quantizer import Quantizer
from .._result import Fields, Status
from ._channel import Channel
from ._histogram import gain_doubt
from ._tone_fit import Fit, Newton
from ._tone_search import Search


def tones(
    y: ArrayLike,
    quantizer: Quantizer | None,
    *,
    count: int | None = None,
    max_count: int = 64,
    rate: float | tuple[float, float] = 1.0,
    dither: ArrayLike | None = None,
    noise: float | None = None,
    offset: bool = False,
    snapshots: bool = False,
    ndim: int = 1,
    false_alarm: float = 0.01,
    threads: int | None = None,
    progress: bool = False,
) -> Tones:
    """Find the sinusoids in quantized samples; the twin of `qiht_native.tones`."""
    job = ToneSearch(
        y, quantizer, count, max_count, rate, dither, noise, offset, snapshots, ndim, false_alarm
    )
    options = job.options

    def search(observed: Observed) -> Fields:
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
            newton = Newton(options, Channel(job, observed.some([i])))
            with np.errstate(all="ignore"):
                fit, doubt = Search(newton).solve()
            for name, value in _reported(newton, fit).items():
                fields[name][i][tuple(map(slice, np.shape(value)))] = value
            z, channel = newton.predict(fit).reshape(-1, newton.parts), newton.channel
            fits = ((channel.lower <= z) & (z < channel.upper)).all()
            status = Status.CONSISTENT if fits else Status.TOLERANCE
            fields["status"][i] = status if fit.converged else Status.MAX_ITER
            fields["count"][i], fields["noise"][i] = (
                len(fit.prior_variances),
                fit.noise * _unit(newton, fit),
            )
            if job.quantizer is not None and channel.seen.any():
                codes = observed.codes[i][channel.seen]
                doubt = (
                    gain_doubt(job.quantizer, codes, dither is not None, options.offset) or doubt
                )
            fields["doubt"][i] = doubt
        return fields

    return job.result(job.solve(slice(0, job.samples.count), search))


def _unit(newton: Newton, fit: Fit) -> float:
    """Return what a size of one is. Signs show none, so there the noise or the levels set it."""
    options = newton.options
    if not options.signs_only:
        return options.unit
    if options.noise:
        return options.unit * options.noise / fit.noise
    return options.unit * options.sign_scale / math.sqrt(newton.power_of(fit) + fit.noise**2)


def _reported(newton: Newton, fit: Fit) -> dict[str, Any]:
    order, unit = np.argsort(-fit.powers, kind="stable"), _unit(newton, fit)
    cycles = (fit.frequencies / (2 * np.pi) + 0.5) % 1 - 0.5
    amplitudes = fit.amplitudes * np.exp(1j * fit.frequencies @ newton.times[:, 0]) * unit
    if newton.parts == 1:
        mirrored = cycles[:, -1] < 0
        cycles[mirrored], amplitudes[:, mirrored] = (
            -cycles[mirrored],
            amplitudes[:, mirrored].conj(),
        )
        cycles[:, :-1] = (cycles[:, :-1] + 0.5) % 1 - 0.5
    return {
        "frequencies": cycles[order],
        "frequency_std": fit.deviations[order] / (2 * np.pi),
        "amplitudes": amplitudes[:, order],
        "offset": (fit.offsets + newton.channel.offset) * unit,
    }
