"""A recording that is still arriving on a pipe."""

import contextlib
import warnings
from collections.abc import Iterator

from ..._support.checks import Array
from .container import Request, check_head, packed_format, stored_raw
from .pipe import Pipe
from .raw import notice_partial_sample, whole_samples
from .recording import Recording


class LiveRecording(Recording):
    """Raw samples on a pipe.

    The constructor waits until `first` samples have arrived. `length` grows as more arrive.
    """

    def __init__(
        self, location: str, request: Request, first: int, stack: contextlib.ExitStack
    ) -> None:
        name = "standard input" if location == "-" else location
        self._form = request.format or packed_format(name, request.coding)
        self._request, self._pipe = request, Pipe(location, request.header)
        self._told_of_end = False
        stack.callback(self._pipe.close)
        if self._pipe.wait(0, min(self._bytes(first), 2**14)):
            check_head(self._pipe, self._form, request)
        self._wait(0, min(first, request.count or first))
        super().__init__(stored_raw(self._pipe, self._form, request), request)

    def wait(self, start: int, stop: int) -> int:
        """Wait until `stop` samples have arrived or the input ends, and return `length`.

        Samples before `start` are discarded.
        """
        count = self._request.count
        held = self._wait(start, min(stop, count or stop))
        self.length = min(held, count or held)
        return self.length

    def distinct_values(self, most: int) -> Array | None:
        """Return the distinct values surveyed so far, or None if there are more than `most`."""
        return self.converter.seen if 0 < len(self.converter.seen) <= most else None

    def _wait(self, start: int, stop: int) -> int:
        first, channels = self._request.start, self._request.channels or 1
        # Discard in multiples of eight samples, which always end on a byte and on an I I Q Q group.
        done, wanted = self._bytes((first + start) // 8 * 8), self._bytes(first + stop)
        size = self._pipe.wait(done, wanted)
        held = whole_samples(size, self._form, channels) - first
        if size < wanted and not self._told_of_end:
            self._told_of_end = True
            notice_partial_sample(self._pipe.name, size, self._form, channels)
            if held > 0 and self._request.count:
                warnings.warn(
                    f"{self._pipe.name} ended after {held:,} samples, short of count", stacklevel=2
                )
        return held

    def _bytes(self, samples: int) -> int:
        samples += samples % 2 * self._form.paired
        return -(-samples * (self._request.channels or 1) * self._form.parts * self._form.bits // 8)

    def _checked_length(self) -> int:
        if (held := self._stored.length - self.start) <= 0:
            raise ValueError(
                f"{self.name} has {self._stored.length:,} samples, but start is {self.start:,}"
            )
        return min(held, self._request.count or held)

    @property
    def _head_length(self) -> int:
        return 0

    def _head(self) -> Iterator[tuple[int, Array]]:
        yield from ()
