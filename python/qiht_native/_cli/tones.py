"""``qiht tones``."""

import argparse
import contextlib
import itertools
import json
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from .._problem.found import Tones
from .._result import AccuracyWarning
from .._solvers.tones import tones
from .._stream import solve_stream
from .._support.plotting import new_figure, save_figure
from ..io._output import Output
from ..io._recording import Recording
from . import job, sensor
from .capture_flags import add_capture_flags, open_recording
from .chunks import Chunker
from .measured import in_frames
from .messages import notice
from .reconstruct_flags import add_quantizer_flags
from .report import pass_on

SUMMARY = "find the frequencies in each frame of a capture"
EXAMPLE = (
    "  qiht tones mains.wav --frame 1024 -o tones.csv --plot\n"
    "  qiht tones radio.bin --format cu8 --rate 2e6 --frame 4096 --offset -o tones.csv"
)

_COLUMNS = ("frame", "frequency", "frequency_std", "amplitude", "phase")
#: The samples that are searched between two chances to save the work.
_CHUNK = 2**17
_MOST_DRAWN = 100_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.usage = "%(prog)s FILE --frame N -o OUT.csv [options]"
    parser.add_argument("file", metavar="FILE", help="raw samples, SigMF, WAV, or an array")
    add_capture_flags(parser, frame="samples per search (default: all, if there are few)")
    add_quantizer_flags(parser)
    add = parser.add_argument_group("search").add_argument
    add("--tones", type=int, metavar="K", help="per frame (default: as many as are found)")
    add("--max-tones", type=int, metavar="K", help="the most to look for (default: 64)")
    add("--false-alarm", type=float, help="chance that noise yields a tone (default: 0.01)")
    add("--noise", type=float, help="standard deviation before the quantizer (default: learned)")
    add("--offset", action="store_true", help="learn a constant, in place of a tone at zero")
    add("--threads", type=int, help="default: every core")
    job.add_output_flags(parser, out=f".csv: {', '.join(_COLUMNS)}", plot="frequency against time")


def run(args: argparse.Namespace) -> None:
    """Search the file frame by frame, and print a summary."""
    started = time.perf_counter()
    if args.out.suffix.lower() != ".csv":
        raise ValueError(f"{args.out}: the output must end in .csv")
    inputs = job.inputs_of(args, ["file"])
    picture = job.checked_outputs(args, inputs)
    with contextlib.ExitStack() as stack:
        table = sensor.quantizer_of(args)
        recording = open_recording(args.file, args, table, stack)
        if (frame := args.frame or recording.length) > _CHUNK and args.frame is None:
            raise ValueError(f"{recording.name} has {frame:,} samples; cut it up with --frame")
        measured = in_frames(recording, frame, table, args)
        chunker = Chunker(args, measured, size=max(2, _CHUNK // frame))
        options = {
            name: getattr(args, name) for name in ("false_alarm", "noise", "offset", "threads")
        }
        options |= {"count": args.tones, "max_count": args.max_tones, "rate": recording.rate}
        options = {name: value for name, value in options.items() if value is not None}
        # A bad option must be refused before --force discards an interrupted run.
        tones(next(chunker.chunks(0, as_levels=False))["y"][:0], measured.quantizer, **options)
        if recording.rate is None:
            notice("the rate is unknown, so frequencies are in cycles per sample; pass --rate")

        identity = job.fingerprint(job.settings_of(args), inputs)
        output = Output(args.out, (), identity, force=args.force, resume=args.resume)
        stack.callback(output.close)
        resumed = output.totals["signals"]
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", AccuracyWarning)
            chunks = chunker.chunks(resumed, as_levels=False)
            results = solve_stream(tones, None, chunks, measured.quantizer, **options)
            job.write_all(
                results, lambda found: _append(found, recording.channels, output), output,
                measured.y.count,
            )  # fmt: skip
        output.finish({})
    seconds = time.perf_counter() - started
    if picture is not None:
        _plot(args, recording, frame, output.totals["tones"], picture)
    pass_on(said, output.totals, "frames", "the capture with qiht info")
    _summarise(args, recording, frame, output.totals, resumed, seconds)


def _append(found: Tones, channels: int, output: Output) -> None:
    """Write a line for each tone. With several channels, a last column says whose it is."""
    done, several = output.totals["signals"], channels > 1
    listed = np.arange(found.frequencies.shape[1]) < found.count[:, None]
    frame, channel = np.divmod(done + np.nonzero(listed)[0], channels)
    fields = (
        found.frequencies,
        found.frequency_std,
        abs(found.amplitudes),
        np.angle(found.amplitudes),
    )
    columns = [frame, *(field[listed] for field in fields), *[channel] * several]
    lines = [] if done else [",".join(_COLUMNS + ("channel",) * several)]
    lines += [",".join(map(repr, row)) for row in zip(*(c.tolist() for c in columns), strict=True)]
    totals = {
        "signals": len(found.count),
        "tones": len(frame),
        "converged": int(found.converged.sum()),
        "doubtful": int(found.doubtful.sum()),
    }
    output.write(["".join(f"{line}\n" for line in lines).encode()], totals)


def _plot(
    args: argparse.Namespace, recording: Recording, frame: int, count: int, path: Path
) -> None:
    """Draw the table as it was saved, which includes the part before a resumption."""
    stride = count // _MOST_DRAWN + 1
    kept = np.random.default_rng(0)  # Every n-th line might be the same tone of each frame.
    with args.out.open() as file:
        lines = (line for line in itertools.islice(file, 1, None) if kept.random() * stride < 1)
        table = np.array([line.split(",")[:4] for line in lines], float).reshape(-1, 4)
    frames, frequencies, _, amplitudes = table[np.argsort(table[:, 3])].T
    rate, start = recording.rate, args.start or 0
    figure = new_figure(9, 4.5)
    axes = figure.subplots()
    dots = axes.scatter(
        (start + (frames + 0.5) * frame) / (rate or 1),
        frequencies,
        c=20 * np.log10(np.maximum(amplitudes / (amplitudes.max(initial=0) or 1), 1e-8)),
        s=14 if len(table) < 2000 else 3,
        cmap="viridis_r",
        rasterized=True,
    )
    figure.colorbar(dots, label="amplitude, dB from the strongest")
    axes.set_title(Path(args.file).name, loc="left", parse_math=False)
    axes.ticklabel_format(useOffset=False)
    axes.set(
        xlim=np.array([start, start + recording.length]) / (rate or 1),
        xlabel="time, s" if rate else "sample",
        ylabel="frequency, Hz" if rate else "cycles per sample",
    )
    save_figure(figure, path)


def _summarise(
    args: argparse.Namespace,
    recording: Recording,
    frame: int,
    totals: Counter[str],
    resumed: int,
    seconds: float,
) -> None:
    frames, before = (count // recording.channels for count in (totals["signals"], resumed))
    if args.json:
        summary = {
            "output": str(args.out),
            "frames": frames,
            "frame": frame,
            "channels": recording.channels,
            "rate": recording.rate,
            "tones": totals["tones"],
            "resumed": before,
            "converged": totals["converged"] / totals["signals"],
            "doubtful": totals["doubtful"],
            "seconds": seconds,
        }
        print(json.dumps(summary))
        return
    words = [f"{totals['tones']:,} tones in {frames:,} frames of {frame:,} samples"]
    words += [f"{recording.channels} channels"] * (recording.channels > 1)
    words += [f"{totals['doubtful']:,} doubtful"] * bool(totals["doubtful"])
    print(f"{', '.join(words)}, in {seconds:.1f} s")
    print(f"Saved {args.out}" + (f", resuming after {before:,} frames" if resumed else ""))
