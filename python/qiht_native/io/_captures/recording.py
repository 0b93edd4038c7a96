"""An open capture, which is read a part at a time and converted to samples."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..._quantizer import Quantizer
from ..._support.checks import Array
from ..._support.machine import require_memory
from ..._support.parts import join_parts, split_parts
from .._open import Location
from .._source import FormatError
from .container import Request, open_container
from .converter import Converter
from .gaps import Gaps
from .lattice import FEW
from .levels import Levels
from .sample_format import Stored
from .survey import FIRST_COUNTED, Survey, survey_of

#: This many stored bytes are surveyed and converted while they are still in the cache.
_BLOCK = 2**20
#: Without frames, the survey is given the values in rows of this length.
_ROW = 2**17


class Recording:
    """The part of a capture that a request asks for.

    Sample numbers count from the request's `start`, unless they are said to be in the file.
    """

    def __init__(self, stored: Stored, request: Request) -> None:
        self._stored, self._request, self.start = stored, request, request.start
        self.name, self.format, self.channels = stored.name, stored.format, stored.channels
        self.rate, self.is_array = request.rate or stored.rate, stored.is_array
        self.coded = request.coding is not None or self.format.packed
        if stored.length == 0:
            raise FormatError(f"{self.name} is empty, or cut short: it has no whole sample")
        self.length = self._checked_length()
        #: The number of stored values per instant: channels times parts.
        self.width = stored.channels * stored.format.parts
        self._block_length = max(1, _BLOCK // (self.width * max(self.format.bits // 8, 1)))
        blocks = itertools.chain(self._head(), self._blocks(0, self.length))
        self.levels = Levels(stored, request.coding, request.bits, blocks)
        self.survey = Survey(self.levels.zero, self.levels.range)
        self.gaps = Gaps(self.place)
        self._looked_at_channels = False

    @classmethod
    def open(cls, location: Location, request: Request, stack: contextlib.ExitStack) -> "Recording":
        """Open a capture. Its files stay open until `stack` closes."""
        return cls(open_container(location, request, stack), request)

    @property
    def converter(self) -> Converter:
        """The converter, as inferred from the samples surveyed so far."""
        return self.survey.converter

    @property
    def quantizer(self) -> Quantizer | None:
        """The quantizer of the file's codes, or else that of the inferred converter."""
        return self.levels.quantizer or self.converter.quantizer

    def place(self, sample: int, channel: int) -> str:
        """Describe, for a message, where a sample is in the file."""
        return self._stored.place(self.start + sample, channel)

    @property
    def center(self) -> float | None:
        """The centre frequency at the first sample, if it is known."""
        return next((hz for at, hz in reversed(self._stored.centers) if at <= self.start), None)

    def centers(self, samples: Array) -> Array:
        """Return the centre frequency at each of some samples, and NaN where it is unknown."""
        starts, centers = np.array([(0, None), *self._stored.centers], float).T
        return np.asarray(centers[np.searchsorted(starts, self.start + samples, side="right") - 1])

    @property
    def has_centers(self) -> bool:
        """Whether the file gives the centre frequency of every sample."""
        starts = np.array([0, *(start - self.start for start, _ in self._stored.centers)])
        return not np.isnan(self.centers(starts[(starts >= 0) & (starts < self.length)])).any()

    @property
    def times(self) -> Array | None:
        """The time of each sample, if they are uneven."""
        times = self._stored.times
        return None if times is None else times[self.start : self.start + self.length]

    def time_of(self, samples: Array) -> Array:
        """Return the times of some samples on the file's clock; without a rate, in samples."""
        if (times := self.times) is not None:
            return np.asarray(times[samples])
        return np.asarray(self._stored.first_time + (self.start + samples) / (self.rate or 1))

    def wait(self, start: int, stop: int) -> int:
        """Return `length`. A file has all its samples already, but `LiveRecording` waits here."""
        return self.length

    def read(self, start: int, stop: int, *, survey: bool = False) -> Array:
        """Return samples, by channel and time. With `survey`, learn the converter from them too."""
        shape = (self.channels, stop - start, self.format.parts)
        require_memory(math.prod(shape) * self.levels.dtype.itemsize, f"{self.name}, read at once,")
        out = np.empty(shape, self.levels.dtype)
        if self._stored.read_into and self.channels == 1 and not self.coded:
            for at in range(0, stop - start, self._block_length):
                block = out[0, at : at + self._block_length].reshape(-1)
                self._stored.read_into(self.start + start + at, block)
                if survey:
                    self._survey(self.start + start + at, block)
            return join_parts(out)
        for at, values in self._blocks(start, stop):
            if survey:
                self._survey(at, values)
            self._convert(values, at, out[:, at - self.start - start :])
        return join_parts(out)

    def read_all(self) -> tuple[Array, Array | None]:
        """Survey and return all samples, with the mask of the missing ones if there are any."""
        self.survey_head()
        samples = self.read(0, self.length, survey=True)
        return samples, self.missing(samples, tally_at=0)

    def read_frames(self, start: int, stop: int, size: int) -> tuple[Array, list[Converter]]:
        """Survey frames of `size` samples. Return the samples, and the converter after each."""
        values = self.values(start, stop)
        converters = [] if self.coded else self.survey.add(values, size * self.width)
        self._look_for_runs(start, values)
        out = np.empty((self.channels, stop - start, self.format.parts), self.levels.dtype)
        self._convert(values, self.start + start, out)
        return join_parts(out), converters

    def refuse_infinity(self, samples: Array, start: int) -> None:
        """Raise an error if any of the surveyed samples from `start` on is infinite."""
        if self.may_lack_samples and (infinite := np.isinf(samples)).any():
            time, channel = divmod(int(infinite.T.argmax()), self.channels)
            raise FormatError(f"{self.place(start + time, channel)} is infinite")

    def distinct_values(self, most: int) -> Array | None:
        """Return the samples' distinct values in order, or None if there are more than `most`."""
        found: Array = np.zeros(0)
        for _, samples in self._pieces():
            missing = self.missing(samples)
            values = split_parts(samples if missing is None else samples[~missing])
            if len(found := np.union1d(found, values)) > most:
                return None
        return found

    def read_stored(self, start: int, stop: int) -> Array:
        """Return the stored values by channel and time, without converting them to samples."""
        values = self.values(start, stop)
        return join_parts(values.reshape(-1, self.channels, self.format.parts)).T

    def values(self, start: int, stop: int) -> Array:
        """Return the stored values in the file's order."""
        values = self._stored.read(self.start + start, self.start + stop)
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def survey_head(self) -> None:
        """Survey the start of the file, so that a short part gets the whole file's quantizer."""
        for _, values in () if self.coded else self._head():
            self.survey = survey_of(values, self.levels.zero, self.levels.range)

    def survey_all(self) -> None:
        """Learn the converter from all samples, and give the notices."""
        self.survey_head()
        for at, values in self._blocks(0, self.length):
            self._survey(at, values)
        for at, samples in self._pieces() if self.may_lack_samples else ():
            self.refuse_infinity(samples, at)
            self.missing(samples, tally_at=at)
        self.give_notices()

    @property
    def may_lack_samples(self) -> bool:
        """Whether any of the samples surveyed so far may be missing."""
        return self.format.kind == "f" if self.coded else self.survey.irregular

    def missing(
        self, samples: Array, converter: Converter | None = None, *, tally_at: int | None = None
    ) -> Array | None:
        """Return a mask of the samples that are NaN or strays, or None if there are none.

        With `tally_at`, the number of the first of `samples`, also count them for the notices.
        """
        if not self.may_lack_samples:
            return None
        kinds = {"empty": np.isnan(samples)}
        if not self.coded:
            strays = (converter or self.converter).strays(split_parts(samples))
            kinds["stray"] = np.asarray(strays.any(axis=-1))
        for kind, marked in kinds.items():
            if tally_at is not None:
                self.gaps.add(kind, marked, tally_at)
        missing = functools.reduce(np.logical_or, kinds.values())
        return missing if missing.any() else None

    def _look_for_runs(self, start: int, values: Array) -> None:
        """Tally runs of the format's lowest count, in the stored values from `start` on."""
        converter, full = self.converter, self.levels.range
        if full is None or converter.coarse or self.coded:
            return
        highest = min(converter.high, full[1])
        if self.survey.lowest <= full[0] and values.max() - self.levels.zero < highest:
            parts = values.reshape(-1, self.channels, self.format.parts).swapaxes(0, 1)
            self.gaps.add_runs(parts - np.float64(self.levels.zero), (full[0], highest), start)

    def give_notices(self) -> None:
        """Give the notices about the samples that were surveyed, each once."""
        if self._stored.misread:
            return
        converter, full = self.converter, self.levels.range
        ends = (converter.low, converter.high)
        if any(converter.clipped) and full and converter.lattice:
            # Clipping at the ends of the format's own range is expected, and needs no notice.
            at_ends = np.abs(np.subtract(ends, full)) < converter.lattice.step
            clipped = bool((np.array(converter.clipped) & ~at_ends).any())
        else:
            clipped = any(converter.clipped)
        if clipped:
            rails = " and ".join(
                f"{end:.8g}" for end in itertools.compress(ends, converter.clipped)
            )
            self.gaps.once("clipped", f"{self.name} is taken to be clipped at {rails}")
        if self.is_array and 1 < self.channels <= FEW and not self.coded:
            self._notice_clipped_channel()
        low, high = (end + self.levels.zero for end in ends)
        if converter.coarse and self.format.kind == "u" and high < FEW and not self._request.bits:
            self.gaps.once(
                "codes",
                f"{self.name} holds only values from {low:g} to {high:g}, far from the centre of "
                f"{self.format}; if they are codes, say how they count with --coding",
            )
        self.gaps.give_notices()

    def _notice_clipped_channel(self) -> None:
        """Warn if the first samples of a channel are clipped within the range of the others.

        This happens because an oscilloscope has a separate range for each channel.
        """
        if self._looked_at_channels:
            return
        self._looked_at_channels, shared = True, self.converter
        for channel, samples in enumerate(self.read(0, min(self.length, FIRST_COUNTED))):
            own = Survey(0, None).add(split_parts(samples).ravel(), 2 * FIRST_COUNTED)[0]
            if (own.clipped[0] and own.low > shared.low) or (
                own.clipped[1] and own.high < shared.high
            ):
                self.gaps.once(
                    "channel",
                    f"{self.name}: channel {channel} seems to be clipped within the range of the "
                    "others, which one quantizer cannot allow for; save it in a file of its own",
                )

    def _checked_length(self) -> int:
        count, held = self._request.count, self._stored.length
        if self.start + (count or 1) > held:
            asked = f"start is {self.start:,}" + (f" and count is {count:,}" if count else "")
            raise ValueError(f"{self.name} has {held:,} samples, but {asked}")
        return count or held - self.start

    @property
    def _head_length(self) -> int:
        return min(self._stored.length, -(-FIRST_COUNTED // self.width))

    def _head(self) -> Iterator[tuple[int, Array]]:
        yield 0, self._stored.read(0, self._head_length)

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[int, Array]]:
        """Yield stored values, each with the number of its first sample in the file."""
        size = self._block_length
        for at in range(self.start + start, self.start + stop, size):
            yield at, self._stored.read(at, min(at + size, self.start + stop))

    def _pieces(self) -> Iterator[tuple[int, Array]]:
        """Yield all samples in pieces, each with the number of its first sample."""
        for at in range(0, self.length, self._block_length):
            yield at, self.read(at, min(at + self._block_length, self.length))

    def _convert(self, values: Array, at: int, out: Array) -> None:
        """Convert stored values into the start of `out`, which is (channels, time, parts)."""
        part = out[:, : values.size // self.width]
        flat = part.reshape(-1) if self.channels == 1 else np.empty(values.size, out.dtype)
        self.levels.convert(values, at, flat)
        if self.channels > 1:
            part[...] = flat.reshape(-1, self.channels, self.format.parts).swapaxes(0, 1)

    def _survey(self, at: int, values: Array) -> None:
        """Survey stored values that begin at sample `at` of the file.

        Values in the file's head are skipped, because `survey_head` has counted them.
        """
        if not self.coded:
            self.survey.add(values[max(self._head_length - at, 0) * self.width :], _ROW)
            self._look_for_runs(at - self.start, values)
