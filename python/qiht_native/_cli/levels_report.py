"""What ``qiht info`` says of a capture: its levels, and whether its gain suits them."""

import math

import numpy as np

from .._support.checks import Array
from .._support.parts import split_parts
from ..io._captures.recording import Recording

#: At most this many values are inspected. A longer capture is sampled in this many pieces, spread
#: evenly over it.
_MOST_VALUES, _PIECES = 2**21, 256
_BARS, _BAR_WIDTH = 16, 40
#: The gain is never called too high if no more than this share of the samples is clipped.
_HARMLESS_CLIPPING = 0.005
#: With up to four levels, the gain is too low if the outer two have less than this share.
_IDLE_OUTER_LEVELS = 0.03
#: A DC offset above this share of the range puts the samples at one end, as undecoded codes are.
_LARGEST_OFFSET = 0.4


def describe_capture(recording: Recording) -> list[str]:
    """Return the lines that ``qiht info`` prints for a capture."""
    rate, length = recording.rate, recording.length
    lines = [
        f"{recording.name}: {recording.format}, {recording.channels} channel"
        + "s" * (recording.channels > 1),
        f"rate: {rate:.10g} Hz" if rate else "rate: unknown; pass --rate",
        f"length: {length:,} samples" + (f", {length / rate:.6g} s" if rate else ""),
    ]
    if (times := recording.times) is not None:
        lines[1] = f"times: uneven, from {times[0]:.10g} to {times[-1]:.10g} s"
    if (center := recording.center) is not None:
        lines.append(f"centre frequency: {center:.12g} Hz")
    samples = _inspected(recording)
    missing = recording.missing(samples)
    recording.give_notices()
    if samples.shape[1] < length:
        lines.append(f"inspected: {samples.shape[1]:,} samples, from all over it")
    if np.isinf(samples).any():
        return [*lines, f"not finite: {np.mean(~np.isfinite(samples)):.2%}; check --format"]
    if missing is not None:
        lines.append(f"missing: {missing.mean():.2%}")
        if not (samples := samples[:, ~missing.any(axis=0)]).size:
            return lines
    samples = split_parts(samples)
    values, quantizer, converter = samples.ravel(), recording.quantizer, recording.converter

    levels = None if quantizer is None else quantizer.levels
    ends = recording.levels.range if levels is None else (levels[0], levels[-1])
    low, high = ends or (values.min(), values.max())
    at_low, at_high = converter.clipped
    floor, ceiling = converter.low if at_low else low, converter.high if at_high else high
    clipped = float(np.mean((values <= floor) | (values >= ceiling)))
    size = float(np.abs(values).max()) or 1.0  # Squares of the values themselves may overflow.
    means = (samples / size).mean(axis=1, dtype=float) * size
    spread = size * math.sqrt((samples / size).var(axis=1, dtype=float).mean())
    offsets = ["".join(f"{v:+.4g}" for v in mean) + "j" * (len(mean) - 1) for mean in means[:16]]
    lines += [
        "levels: not quantized, or over 16 bits"
        if levels is None
        else f"levels: {len(levels):,}, from {low:g} to {high:g}" + _step(recording),
        f"DC offset: {', '.join(offsets)}" + ", ..." * (len(means) > 16),
        f"standard deviation: {spread:.4g}",
        f"clipped: {clipped:.2%} at {floor:g} and {ceiling:g}",
        f"gain: {_judge_gain(recording, clipped, spread, float(np.abs(means).max()))}",
        "histogram:",
    ]
    return lines + _histogram(values, levels, whole=recording.levels.range is not None)


def _inspected(recording: Recording) -> Array:
    """Survey and return the samples to inspect, by channel and time."""
    recording.survey_head()
    most = max(_MOST_VALUES // (recording.channels * recording.format.parts), 1)
    if recording.length <= most:
        return recording.read(0, recording.length, survey=True)
    size = max(most // _PIECES, 1)
    starts = np.linspace(0, recording.length - size, most // size).astype(np.int64).tolist()
    return np.concatenate([recording.read(at, at + size, survey=True) for at in starts], axis=1)


def _step(recording: Recording) -> str:
    lattice = recording.converter.lattice
    return f", in steps of {lattice.step:.6g}" if lattice and lattice.step != 1 else ""


def _judge_gain(recording: Recording, clipped: float, spread: float, offset: float) -> str:
    """Say whether the gain suits the converter.

    `clipped` is the share of clipped samples, `spread` their standard deviation, and `offset` the
    largest DC offset.
    """
    quantizer, ends = recording.quantizer, recording.levels.range
    if spread == 0:
        return "poor: the samples are constant"
    if quantizer is not None:
        count = len(quantizer.levels)
        step = (quantizer.levels[-1] - quantizer.levels[0]) / (count - 1)
    elif ends is not None:
        count, step = int(ends[1] - ends[0] + 1), 1.0
    else:
        piled = clipped > max(_HARMLESS_CLIPPING, 8 / recording.length)
        return "poor, too high: samples are clipped" if piled else "does not show in floats"
    if ends and recording.converter.coarse and step == 1:
        return f"poor, too low, unless the converter has only these {count} levels"
    if count == 2:
        return "does not show in two levels"
    # At its best gain, Gaussian noise puts about half this share in the outermost levels.
    if clipped > max(5 / count**1.5, _HARMLESS_CLIPPING):
        return "poor, too high: samples are clipped"
    # Using half of the bits means that six standard deviations span sqrt(count) levels.
    if spread < step * math.sqrt(min(count, 2**16)) / 6 or (
        count <= 4 and clipped < _IDLE_OUTER_LEVELS
    ):
        return "poor, too low: few of the levels are used"
    if ends and offset > _LARGEST_OFFSET * (ends[1] - ends[0]):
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
