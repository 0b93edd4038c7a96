"""What ``qiht info`` says of a capture: its levels, and whether its gain suits them."""

import math

import numpy as np

from .._support.checks import Array
from .._support.parts import split_parts
from ..io._misreading import piles_up
from ..io._recording import Recording

#: Of a longer capture, so many values are inspected, in pieces from its start to its end.
_MOST_VALUES, _PIECES = 2**21, 256
_BARS, _BAR_WIDTH = 16, 40


def describe_capture(recording: Recording) -> list[str]:
    """Return the lines."""
    rate, length, quantizer = recording.rate, recording.length, recording.levels.quantizer
    lines = [
        f"{recording.name}: {recording.format}, {recording.channels} channel"
        + "s" * (recording.channels > 1),
        f"rate: {rate:.10g} Hz" if rate else "rate: unknown; pass --rate",
        f"length: {length:,} samples" + (f", {length / rate:.6g} s" if rate else ""),
    ]
    samples = _inspected(recording)
    if samples.shape[1] < length:
        lines.append(f"inspected: {samples.shape[1]:,} samples, from all over it")
    values = samples[np.isfinite(samples)]
    if values.size < samples.size:
        return [*lines, f"not finite: {1 - values.size / samples.size:.2%}; check --format"]

    levels = None if quantizer is None else quantizer.levels
    ends = recording.levels.range if levels is None else (levels[0], levels[-1])
    low, high = ends or (values.min(), values.max())
    at_low, at_high = (False, False) if recording.coded else piles_up(values)
    floor, ceiling = values.min() if at_low else low, values.max() if at_high else high
    clipped = float(np.mean((values <= floor) | (values >= ceiling)))
    size = float(np.abs(values).max()) or 1.0  # Squares of the values themselves may overflow.
    means = (samples / size).mean(axis=1, dtype=float) * size
    spread = size * math.sqrt((samples / size).var(axis=1, dtype=float).mean())
    offsets = ["".join(f"{v:+.4g}" for v in mean) + "j" * (len(mean) - 1) for mean in means[:16]]
    lines += [
        "levels: not quantized, or over 16 bits"
        if levels is None
        else f"levels: {len(levels):,}, from {low:g} to {high:g}",
        f"DC offset: {', '.join(offsets)}" + ", ..." * (len(means) > 16),
        f"standard deviation: {spread:.4g}",
        f"clipped: {clipped:.2%} at {floor:g} and {ceiling:g}",
        f"gain: {_verdict(recording, clipped, spread, float(np.abs(means).max()))}",
        "histogram:",
    ]
    return lines + _histogram(values, levels, whole=ends is not None)


def _inspected(recording: Recording) -> Array:
    """Return samples by channel, time and part."""
    most = max(_MOST_VALUES // (recording.channels * recording.format.parts), 1)
    if recording.length <= most:
        return split_parts(recording.read(0, recording.length))
    size = max(most // _PIECES, 1)
    starts = np.linspace(0, recording.length - size, most // size).astype(np.int64).tolist()
    return split_parts(np.concatenate([recording.read(at, at + size) for at in starts], axis=1))


def _verdict(recording: Recording, clipped: float, spread: float, offset: float) -> str:
    quantizer, ends = recording.levels.quantizer, recording.levels.range
    if spread == 0:
        return "poor: the samples are constant"
    if quantizer is not None:
        count = len(quantizer.levels)
        step = (quantizer.levels[-1] - quantizer.levels[0]) / (count - 1)
    elif ends is not None:
        count, step = int(ends[1] - ends[0] + 1), 1.0
    else:
        piled = clipped > max(0.005, 8 / recording.length)
        return "poor, too high: samples are clipped" if piled else "does not show in floats"
    if ends and not recording.coded and step == 1 and count < ends[1] - ends[0]:
        return f"poor, too low, unless the converter has only these {count} levels"
    if count == 2:
        return "does not show in two levels"
    # At its best gain, Gaussian noise puts about half this share in the outermost levels.
    if clipped > max(5 / count**1.5, 0.005):
        return "poor, too high: samples are clipped"
    # Low is where over half of the bits are idle or, with few levels, the outer ones are.
    if spread < step * math.sqrt(min(count, 2**16)) / 6 or (count <= 4 and clipped < 0.03):
        return "poor, too low: few of the levels are used"
    if ends and offset > 0.4 * (ends[1] - ends[0]):
        return "poor: the samples lie at one end of the range; for codes, pass --coding"
    return "good"


def _histogram(values: Array, levels: Array | None, *, whole: bool) -> list[str]:
    if levels is not None and len(levels) <= _BARS:
        names = [f"{level:g}" for level in levels]
        counts = [np.count_nonzero(values == level) for level in levels.astype(values.dtype)]
    else:
        low, high = float(values.min()), float(values.max())
        width = math.ceil((high - low + 1) / _BARS) if whole else high / _BARS - low / _BARS
        bars = np.minimum(
            values.astype(float) / (width or 1) - low / (width or 1) + 1e-9, _BARS - 1
        )
        counts = np.bincount(bars.astype(np.intp)).tolist()
        starts = [low + i * width for i in range(len(counts))]
        names = [f"{at:.6g}" + f" to {at + width - whole:.6g}" * (width != whole) for at in starts]
    room, most = max(map(len, names)), max(counts)
    return [
        f"  {name:>{room}} {count / values.size:7.2%} {'#' * math.ceil(_BAR_WIDTH * count / most)}"
        for name, count in zip(names, counts, strict=True)
    ]
