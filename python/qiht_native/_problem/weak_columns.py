"""Keeps the noise on a weak column from becoming a huge entry.

With normalised columns, a weak one is chosen as often as any other to explain noise. Its entry is
small as it stands, but huge in the user's units.
"""

import math

import numpy as np

from .._analysis.plan import Plan
from .._quantizer import Quantizer
from .._result import Fields, Status
from .._support.checks import Array
from .._support.norms import norms
from .._support.parts import split_parts
from ..operators._internal import forward


def drop_unseen(
    fields: Fields, plan: Plan, y: Array, quantizer: Quantizer | None, dither: Array | None
) -> None:
    """Zero the entries within the noise, on columns where one like the others could not be seen.

    `fields` is in the units of `plan`.
    """
    if not plan.has_weak_columns or len(y) == 0:
        return
    assert plan.scales is not None
    op, support, values = plan.products.op, fields["support"], fields["values"]

    def predict(rows: Array | slice) -> Array:
        x = np.zeros((len(support[rows]), op.shape[1]), values.dtype)
        np.put_along_axis(x, support[rows], values[rows], axis=1)
        z = split_parts(forward(op, x).astype(complex if y.shape[-1] == 2 else float))
        return z if dither is None else z + (dither if len(dither) == 1 else dither[rows])

    with np.errstate(all="ignore"):
        z, levels = predict(slice(None)), y if quantizer is None else quantizer.levels[y]
        z, levels = z.reshape(len(y), -1), levels.reshape(len(y), -1)
        # This takes out any difference of amplitude, which signs leave open.
        gain = norms(z) / norms(levels)
        noise = norms(z - levels * gain) / math.sqrt(z.shape[1])
        limit = noise * math.sqrt(2 * math.log(op.shape[1]) + 4)
        seen, scales = np.abs(values) > limit, plan.scales[support] / plan.scales.max()
        typical = norms(seen * values / scales) / np.sqrt(seen.sum(axis=1, keepdims=True))
        unseen = ~seen & (limit / scales > typical)
        if not (rows := unseen.any(axis=1)).any():
            return
        values[unseen] = 0
        if quantizer is not None:
            wrong = np.searchsorted(quantizer.thresholds, predict(rows), "right") != y[rows]
            fields["mismatches"][rows] = wrong.sum(axis=(1, 2))
            status = fields["status"]
            status[(status == Status.CONSISTENT) & (fields["mismatches"] > 0)] = Status.TOLERANCE
