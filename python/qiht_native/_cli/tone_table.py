"""The table of ``qiht tones``: its lines, and its picture."""

import itertools
from pathlib import Path

import numpy as np

from .._problem.found import Tones
from .._support.checks import Array
from .._support.plotting import new_figure, save_figure
from ..io._captures.recording import Recording

COLUMNS = ("frame", "frequency", "frequency_std", "amplitude", "phase")
#: The plot shows a random sample of about this many tones at most.
_MOST_DRAWN = 100_000


class ToneTable:
    """Formats and plots the tones of a recording that is cut into frames of `frame` samples.

    With `absolute`, each row gets a time, and the centre frequency is added to each frequency. That
    is `center`, or else the file's.
    """

    def __init__(
        self, recording: Recording, frame: int, absolute: bool, center: float | None
    ) -> None:
        self._recording, self._frame = recording, frame
        self._absolute, self._center = absolute, center
        self._titles = COLUMNS + ("channel",) * (recording.channels > 1) + ("time",) * absolute
        if absolute and recording.rate is None and recording.times is None:
            raise ValueError(f"--absolute needs the rate of {recording.name}; pass --rate")
        if absolute and center is None and not recording.has_centers:
            raise ValueError(
                f"{recording.name} does not give its centre frequency; pass --center, which is 0 "
                "for samples that no radio has shifted"
            )

    def lines(self, found: Tones, done: int) -> bytes:
        """Return a CSV line for each tone.

        `done` is the number of signals already written. If it is zero, the titles come first.
        """
        listed = np.arange(found.frequencies.shape[1]) < found.count[:, None]
        frames, channels = np.divmod(done + np.nonzero(listed)[0], self._recording.channels)
        frequencies, amplitudes = found.frequencies[listed], found.amplitudes[listed]
        if self._absolute:
            frequencies = frequencies + self._centers(frames)
        columns = [
            frames,
            frequencies,
            found.frequency_std[listed],
            abs(amplitudes),
            np.angle(amplitudes),
        ]
        columns += [channels] * (self._recording.channels > 1)
        columns += [self._recording.time_of(frames * self._frame)] if self._absolute else []
        line = ",".join(["%r"] * len(columns)) + "\n"
        text = "".join([line % row for row in zip(*(c.tolist() for c in columns), strict=True)])
        return (text if done else f"{','.join(self._titles)}\n{text}").encode()

    def _centers(self, frames: Array) -> Array | float:
        if self._center is not None:
            return self._center
        return self._recording.centers(frames * self._frame)

    def plot(self, saved: Path, count: int, picture: Path) -> None:
        """Plot the `count` tones in the `saved` table, which includes those of a resumed run."""
        stride, recording = count // _MOST_DRAWN + 1, self._recording
        # Sample at random: every n-th line might be the same tone of each frame.
        rng = np.random.default_rng(0)
        with saved.open() as file:
            lines = (line for line in itertools.islice(file, 1, None) if rng.random() * stride < 1)
            table = np.array([line.split(",")[:4] for line in lines], float).reshape(-1, 4)
        frames, frequencies, _, amplitudes = table[np.argsort(table[:, 3])].T
        figure = new_figure(9, 4.5)
        axes = figure.subplots()
        dots = axes.scatter(
            recording.time_of(frames.astype(int) * self._frame + self._frame // 2),
            frequencies,
            c=20 * np.log10(np.maximum(amplitudes / (amplitudes.max(initial=0) or 1), 1e-8)),
            s=14 if len(table) < 2000 else 3,
            cmap="viridis_r",
            rasterized=True,
        )
        figure.colorbar(dots, label="amplitude, dB from the strongest")
        axes.set_title(Path(recording.name).name, loc="left", parse_math=False)
        axes.ticklabel_format(useOffset=False)
        timed = recording.rate is not None or recording.times is not None
        axes.set(
            xlim=recording.time_of(np.array([0, recording.length - 1])),
            xlabel="time, s" if timed else "sample",
            ylabel="frequency, Hz" if timed else "cycles per sample",
        )
        save_figure(figure, picture)
