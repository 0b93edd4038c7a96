"""Writes a long result chunk by chunk, so that an interrupted run can be resumed.

Chunks are appended to ``NAME.partial``. ``NAME.partial.json`` records how many bytes of that file
are safely on the disk, and which job wrote them. For ``.npy`` and ``.csv``, the partial file is
renamed to become the output. For ``.npz``, ``.mat`` and ``.wav``, it holds one record per signal,
and is converted at the end.
"""

import io
import json
import math
import sys
import time
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._support.atomic import blaming, check_output, flush, lock, publish, replacing
from .._support.checks import Array
from ._results import ARCHIVES, MAT_LIMIT, csv_lines, output_format, write_result
from ._sound import Sound, write_sound

_CHECKPOINT_VERSION = 1
_SECONDS_PER_CHECKPOINT = 0.5


def npy_header(shape: tuple[int, ...], dtype: np.dtype[Any]) -> bytes:
    """Return what precedes the rows of a ``.npy`` file."""
    header = io.BytesIO()
    fields = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


class Output:
    """The output file of one run.

    `leading` is the shape of the batch. `job` is a fingerprint of the settings and the inputs, and
    only a run with the same fingerprint may resume the output. With `sound`, it is a WAV file.
    """

    def __init__(
        self,
        path: Path,
        leading: tuple[int, ...],
        job: str,
        *,
        force: bool,
        resume: bool,
        sound: Sound | None = None,
    ) -> None:
        self.path, self.suffix = path, ".wav" if sound else output_format(path)
        self._leading, self._force, self._sound = leading, force, sound
        self._partial = path.with_name(f"{path.name}.partial")
        self._checkpoint = path.with_name(f"{path.name}.partial.json")
        self._state: dict[str, Any] = {
            "format_version": _CHECKPOINT_VERSION, "job": job, "bytes": 0, "record": None
        }  # fmt: skip
        #: Sums over the signals written so far; "signals" counts them.
        self.totals: Counter[str] = Counter()
        self._saved_at = -math.inf

        check_output(path, force, "pass --force")
        with blaming(path):
            self._file = self._partial.open("ab")
        try:
            lock(self._file, path)
            if self._checkpoint.exists() and resume:
                self._restore()
            elif self._checkpoint.exists() and not force:
                raise FileExistsError(
                    f"{self._partial} holds an interrupted run; pass --resume to carry on, "
                    "or --force to start again"
                )
            else:
                self._checkpoint.unlink(missing_ok=True)
            self._file.truncate(self._state["bytes"])
        except BaseException:
            self._file.close()
            raise

    def append(self, fields: Mapping[str, Array], totals: Mapping[str, int]) -> None:
        """Add the fields of some signals, with one row each."""
        self.write(self._encode(fields), totals)

    def write(self, data: list[Any], totals: Mapping[str, int]) -> None:
        """Append some signals that are already encoded as bytes, and add to the totals."""
        with blaming(self.path):
            for piece in data:
                self._state["bytes"] += self._file.write(piece)
            self.totals.update(totals)
            if time.monotonic() >= self._saved_at + _SECONDS_PER_CHECKPOINT:
                flush(self._file)
                with replacing(self._checkpoint) as file:
                    file.write(json.dumps({**self._state, "totals": self.totals}).encode())
                self._saved_at = time.monotonic()

    def finish(self, settings: Mapping[str, Any]) -> None:
        """Move the complete output to its final name."""
        with blaming(self.path):
            flush(self._file)
            if sys.platform == "win32":  # It cannot rename an open file.
                self._file.close()
            if self.suffix in ARCHIVES or self._sound:
                self._convert(settings)
            else:
                publish(self._partial, self.path, self._force)
        self._checkpoint.unlink(missing_ok=True)

    def close(self) -> None:
        """Close the partial file, and delete it unless a checkpoint allows resuming it."""
        try:
            with blaming(self.path):
                self._file.close()
        finally:
            if not self._checkpoint.exists():
                self._partial.unlink(missing_ok=True)

    def _encode(self, fields: Mapping[str, Array]) -> list[Any]:
        x = fields["x"]
        if self.suffix == ".csv":
            return [csv_lines(x)]
        if self.suffix == ".npy":
            header = npy_header((*self._leading, x.shape[1]), x.dtype)
            return [b"" if self._state["bytes"] else header, np.ascontiguousarray(x).data]
        if self.suffix == ".mat" and x[0].nbytes * math.prod(self._leading) > MAT_LIMIT:
            raise ValueError(
                f"{self.path}: the estimates are over 2 GiB, too much for .mat; use .npz"
            )
        # A resumed run keeps the layout that it was begun with, which may lack newer fields.
        own = [(name, a.dtype.str, a.shape[1:]) for name, a in fields.items()]
        self._state["record"] = self._state["record"] or own
        records = np.empty(len(x), self._layout())
        for name, *_ in self._layout():
            records[name] = fields[name]
        return [records.view(np.uint8).data]

    def _layout(self) -> list[tuple[str, str, tuple[int, ...]]]:
        return [(name, dtype, tuple(shape)) for name, dtype, shape in self._state["record"]]

    def _convert(self, settings: Mapping[str, Any]) -> None:
        layout = self._layout()
        records = np.asarray(np.memmap(self._partial, layout, "r")).reshape(self._leading)
        if self._sound:
            frames = records["x"].reshape(len(records), -1, records["x"].shape[-1])
            write_sound(self.path, frames, self._sound, force=self._force)
            return
        with replacing(self.path, force=self._force) as file:
            write_result(file, self.suffix, {name: records[name] for name, *_ in layout}, settings)

    def _restore(self) -> None:
        again = "pass --force without --resume to start again"
        try:
            stored = json.loads(self._checkpoint.read_bytes())
            state = {name: stored[name] for name in self._state}
            self.totals.update(stored["totals"])
            whole = 0 <= state["bytes"] <= self._partial.stat().st_size
        except (ValueError, TypeError, KeyError):
            whole = False
        if not whole or state["format_version"] != _CHECKPOINT_VERSION:
            raise ValueError(f"{self._partial} is damaged, and cannot be resumed; {again}")
        if state["job"] != self._state["job"]:
            raise ValueError(f"{self._partial} was begun with other inputs or settings; {again}")
        self._state = state
