"""The last step of every method: the prior's limits, the amplitude, the status and the doubt."""

import math
from typing import Any

import numpy as np

from .._problem.doubt import Doubt
from .._problem.posterior import RecoverJob
from .._result import Status
from .._support.checks import Array
from .._support.parts import join_parts
from ._denoisers import limits_of
from ._histogram import doubt_of_gain
from ._model import Estimate, Model, mean
from ._propagation import decisions
from ._recoding import MAY_BE_RECODED

# Explained in cpp/qiht/posterior/doubt.hpp.
_UNSURE_AMPLITUDE = 0.1
_HOPELESS_FLIPS = 0.35
_TOO_GOOD_TO_BE_MISREAD = 0.98

# Explained in cpp/qiht/posterior/finish.hpp.
_NOTICEABLE = _UNSURE_AMPLITUDE / 10

# Explained in cpp/qiht/posterior/call.hpp.
_VAGUE = 0.5
_MEAN_REMOVED = 0.99


def unmeasured(model: Model) -> Estimate:
    """With no measurement, a signal may be as large as the converter allows."""
    n, offset = model.A.shape[1], np.zeros(model.constants.shape[1])
    return Estimate(np.zeros(n), np.ones(n // model.parts), offset, 0, 0, 0, True)


def finish(job: RecoverJob, model: Model, estimate: Estimate) -> dict[str, Any]:
    """Return the fields of one signal, in the user's units."""
    options, (low, high) = job.options, limits_of(job.prior)
    x = np.clip(estimate.x, low / model.entry_unit, high / model.entry_unit).reshape(
        -1, model.parts
    )
    if options.odds is not None:
        x, estimate.variances = (
            x * (options.odds > 0)[:, None],
            estimate.variances * (options.odds > 0),
        )

    def misses(z: Array) -> int:
        z = z + model.constants @ estimate.offset
        return int(np.count_nonzero((z != model.lower) & ((z < model.lower) | (z >= model.upper))))

    zero_fits = misses(0 * model.levels) == 0
    if zero_fits and not options.signs_only and _is_sparse(job):
        # Zero explains every measurement, so return zero, and count the estimate as error.
        x, estimate.variances = 0 * x, estimate.variances + np.sum(x**2, axis=1)
    if not options.signs_only and estimate.amplitude_variance > _NOTICEABLE:
        # Sites take a bin's edge for a measurement of its value, and so miss this error.
        estimate.variances += min(estimate.amplitude_variance, 1) * np.sum(x**2, axis=1)
    z = model.A @ x.ravel()
    mismatches = misses(z) if model.bins else 0
    silent = zero_fits and not model.bins and z.size > 0 and options.points is None
    doubt = 0 if silent else _doubt(job, model, estimate, x, z)

    # Signs carry no amplitude. If the noise is given, scale x so that the learned noise equals it.
    # Otherwise scale x so that the two levels are the Lloyd-Max levels of A x.
    unit = model.unit
    if options.signs_only and z.any():
        unit = options.unit * options.sign_scale / math.sqrt(mean(z**2))
        if options.noise:
            unit = (
                options.unit * options.noise / math.sqrt(max(estimate.noise, estimate.resolution))
            )
    entry_unit, most = unit / model.unit * model.entry_unit, np.finfo(job.problem.real_dtype).max
    x, std = np.clip(x * entry_unit, low, high), np.sqrt(estimate.variances) * entry_unit
    status = Status.TOLERANCE if mismatches else Status.CONSISTENT
    status = status if estimate.settled else Status.MAX_ITER
    if not np.abs(x).max() <= most or not std.max() <= most:
        x, std = (np.clip(np.nan_to_num(values), -most, most) for values in (x, std))
        status = Status.DIVERGED
    return {
        "x": join_parts(x),
        "std": std,
        "noise": np.nan_to_num(math.sqrt(estimate.noise) * unit),
        "flips": estimate.flips if options.flips is None else options.flips,
        "iterations": estimate.iterations,
        "mismatches": mismatches,
        "status": status,
        "doubt": doubt,
        **({"offset": np.nan_to_num(estimate.offset * unit)} if options.offset else {}),
        **({} if estimate.chances is None else decisions(estimate.chances)),
    }


def _is_sparse(job: RecoverJob) -> bool:
    return job.traits.grid is None and job.traits.sparse


def _doubt(job: RecoverJob, model: Model, estimate: Estimate, x: Array, z: Array) -> int:
    """Return why an estimate is not to be trusted, or zero."""
    if z.size == 0:
        return Doubt.UNEXPLAINED
    options, sparse = job.options, _is_sparse(job)
    explained = np.fmax(np.corrcoef(z, model.levels)[0, 1] if z.size > 1 else 0, 0) ** 2  # R^2.
    # The expected squared error must be well under the energy. Under a prior for samples, the
    # energy of their mean is almost all left out.
    removed = _MEAN_REMOVED * (job.traits.grid is not None)
    energy = np.sum(x**2) - removed * len(x) * np.sum(x.mean(axis=0) ** 2)
    trusted = estimate.variances.sum() < _VAGUE * energy
    trusted &= options.flips is not None or estimate.flips < _HOPELESS_FLIPS
    if sparse:
        # k sure entries must save more nats than it takes to name them (Hansen and Yu, 2001).
        k = max(int(np.sum(np.sum(x**2, axis=1) > 9 * estimate.variances)), 1)
        saved = -z.size / 2 * math.log(max(1 - explained, 1e-12))
        trusted &= saved > k * (1 + math.log(len(x) / k)) / options.group + 8
    doubt = Doubt.OFF_POINTS if estimate.off_points else 0 if trusted else Doubt.UNEXPLAINED
    if trusted and not options.signs_only and estimate.amplitude_variance > _UNSURE_AMPLITUDE:
        doubt = Doubt.GAIN_TOO_HIGH
    if job.quantizer is None:
        return doubt
    centred = bool(abs(z.mean()) <= z.std() / 2)
    if doubt or options.points is None:  # Points need no thresholds to show their size.
        of_gain = doubt_of_gain(job.quantizer, model.codes, model.dithered, options.offset, centred)
        doubt = of_gain or doubt
    # Misread codes lose much of their correlation with any estimate.
    binary = model.bins >= 4 and model.bins.bit_count() == 1
    return doubt | MAY_BE_RECODED * bool(binary and (doubt or explained < _TOO_GOOD_TO_BE_MISREAD))
