"""An output that a reader can follow: standard output, or a file that grows with a pipe's input."""

import errno
import os
import select
import sys
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._support.atomic import blaming, lock


class LiveOutput:
    """Like ``Output``, but each write is flushed, and stays if the run is interrupted.

    Without a `path`, it is standard output.
    """

    def __init__(self, path: Path | None, *, force: bool) -> None:
        self._path = path
        #: Sums over the signals written so far; "signals" counts them.
        self.totals: Counter[str] = Counter()
        if path is None:
            self._file = sys.stdout.buffer
            return
        self._file = path.open("ab" if force else "xb")
        try:
            lock(self._file, path)
            self._file.truncate(0)
        except BaseException:
            self._file.close()
            raise

    def write(self, data: list[Any], totals: Mapping[str, int]) -> None:
        """Write and flush some signals that are already encoded, and add to the totals."""
        with blaming(self._path or Path("standard output")):
            if not any(data) and self._path is None and _reader_has_left():
                raise BrokenPipeError
            try:
                self._file.writelines(data)
                self._file.flush()
            except OSError as error:
                # On Windows, a closed pipe gives EINVAL.
                if self._path is None and error.errno == errno.EINVAL:
                    raise BrokenPipeError from None
                raise
        self.totals.update(totals)

    def close(self) -> None:
        """Close the file, unless it is standard output."""
        if self._path is not None:
            with blaming(self._path):
                self._file.close()


def _reader_has_left() -> bool:
    """Tell, without writing, whether the reader of standard output has closed it.

    A stream without tones writes nothing, and so would never get a broken pipe.
    """
    if not hasattr(select, "poll") or sys.stdout is not sys.__stdout__:
        return False
    poll = select.poll()
    poll.register(1, 0)
    return any(events & (select.POLLERR | select.POLLHUP) for _, events in poll.poll(0))


def silence_standard_output() -> None:
    """Redirect a closed standard output to the null device, so that Python exits quietly."""
    if sys.stdout is sys.__stdout__:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
