"""Buffers the bytes that arrive on a pipe, and discards them once they have been used."""

import sys
import threading
from pathlib import Path
from typing import IO

import numpy as np

from ..._support.checks import Array

#: At most this many bytes are buffered ahead of the solver. Then the sender has to wait.
_MOST_AHEAD = 2**23


def is_pipe(location: object) -> bool:
    """Tell whether a command's FILE is standard input, or a named pipe."""
    return location == "-" or (isinstance(location, str) and Path(location).is_fifo())


class Pipe:
    """The bytes of a pipe, after its header. A thread reads them, so the sender need not wait."""

    def __init__(self, location: str, header: int) -> None:
        self.name = "standard input" if location == "-" else location
        #: The number of bytes that have arrived after the header; negative while still in the
        #: header.
        self.size = -header
        self._held, self._first = bytearray(), 0
        self._wanted, self._ended = 0, False
        self._error: OSError | None = None
        self._changed = threading.Condition()
        if location != "-":
            file: IO[bytes] = open(location, "rb", buffering=0)  # noqa: SIM115
        elif sys.stdin is None or sys.stdin.isatty():
            raise ValueError("standard input is not a pipe or a file; send the samples to it")
        else:  # A buffer would wait until it is full, and its lock would hold up the exit.
            file = getattr(sys.stdin.buffer, "raw", sys.stdin.buffer)
        threading.Thread(target=self._read_ahead, args=(file, location != "-"), daemon=True).start()

    def wait(self, start: int, stop: int) -> int:
        """Discard the bytes before `start`, wait for byte `stop` or the end, and return `size`."""
        with self._changed:
            if start > self._first:
                del self._held[: start - self._first]
                self._first = start
            self._wanted = stop
            self._changed.notify_all()
            while self.size < stop and not self._ended:
                self._changed.wait(0.2)  # On Windows, only a timeout lets Ctrl-C through.
            if self._error is not None:
                raise OSError(self._error.errno, self._error.strerror, self.name)
            return max(self.size, 0)

    def read(self, start: int, stop: int) -> Array:
        """Return a range of bytes, which must have arrived and not have been discarded."""
        with self._changed:
            assert self._first <= start <= stop <= self.size
            return np.frombuffer(self._held[start - self._first : stop - self._first], np.uint8)

    def close(self) -> None:
        """Stop reading from the pipe."""
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _read_ahead(self, file: IO[bytes], own: bool) -> None:
        try:
            while not self._ended and (piece := file.read(2**18)):
                with self._changed:
                    self._held += piece[max(self._first - self.size, 0) :]
                    self.size += len(piece)
                    if self.size >= self._wanted:
                        self._changed.notify_all()
                    self._changed.wait_for(self._has_room)
        except OSError as error:
            self._error = error
        finally:
            self.close()
            if own:
                file.close()

    def _has_room(self) -> bool:
        return self._ended or self.size < self._wanted or len(self._held) < _MOST_AHEAD
