"""``qiht tones``."""

import argparse
import contextlib
import functools
import itertools
import json
import math
import sys
import time
from collections import Counter
from typing import Any

from .._problem.found import Tones
from .._solvers.tones import tones
from ..io._captures.pipe import is_pipe
from ..io._captures.recording import Recording
from ..io._output import Output
from . import job, sensor
from .capture_flags import add_capture_flags, open_recording
from .live_output import LiveOutput
from .messages import notice
from .reconstruct_flags import add_quantizer_flags
from .report import Doubts
from .tone_frames import Batch, ToneFrames, skip_rows
from .tone_table import COLUMNS, ToneTable

SUMMARY = "find the frequencies in each frame of a capture"
EXAMPLE = (
    "  qiht tones mains.wav --frame 1024 -o tones.csv --plot\n"
    "  qiht tones radio.bin --format cu8 --rate 2e6 --frame 4096 --offset -o tones.csv\n"
    "  rtl_sdr - | qiht tones - --format cu8 --rate 2.4e6 --frame 2048 -o -"
)

#: About this many samples are searched in one batch. A checkpoint can be saved only between
#: batches.
_CHUNK = 2**19
#: Without ``--frame``, a recording of up to this many samples is one frame.
_LONGEST_UNCUT = 2**17
_SUSPECTS = "the capture with qiht info"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.usage = "%(prog)s FILE --frame N -o OUT.csv [options]"
    parser.add_argument(
        "file",
        metavar="FILE",
        help="raw samples, SigMF, WAV, a table or an array; or - to read raw samples from a pipe",
    )
    add_capture_flags(
        parser,
        frame=f"search frames of N samples (default: one frame, up to {_LONGEST_UNCUT:,} samples)",
    )
    add_quantizer_flags(parser)
    add = parser.add_argument_group("search").add_argument
    add(
        "--tones",
        type=int,
        metavar="K",
        help="number of tones per frame (default: as many as are found)",
    )
    add(
        "--max-tones", type=int, metavar="K", help="maximum number of tones per frame (default: 64)"
    )
    add(
        "--false-alarm",
        type=float,
        help="probability that noise alone gives a tone (default: 0.01)",
    )
    add(
        "--noise",
        type=float,
        help="standard deviation of noise before the quantizer (default: estimated)",
    )
    add(
        "--offset",
        action="store_true",
        help="estimate a DC offset, instead of reporting it as a tone at zero frequency",
    )
    add("--threads", type=int, help="number of threads (default: every core)")
    add = job.add_output_flags(
        parser,
        out=f"a .csv file, or - for standard output, with the columns {', '.join(COLUMNS)}",
        plot="frequency against time",
    )
    add(
        "--absolute",
        action="store_true",
        help="add the centre frequency to each frequency, and add a column of times",
    )
    add(
        "--center",
        type=float,
        metavar="HZ",
        help="centre frequency for --absolute (default: the file's)",
    )


def run(args: argparse.Namespace) -> None:
    """Search the samples frame by frame, and print a summary."""
    started = time.perf_counter()
    piped, printing = is_pipe(args.file), str(args.out) == "-"
    _check_flags(args, piped, printing)
    inputs = {} if piped else job.inputs_of(args, ["file"])
    picture = None if printing else job.checked_outputs(args, inputs)
    with contextlib.ExitStack() as stack:
        quantizer = sensor.quantizer_of(args)
        recording = open_recording(args.file, args, quantizer, stack, pipes=True)
        if (frame := args.frame or recording.length) > _LONGEST_UNCUT and args.frame is None:
            raise ValueError(f"{recording.name} has {frame:,} samples; cut it up with --frame")
        table = ToneTable(recording, frame, args.absolute, args.center)
        most = max(_CHUNK // (frame * recording.channels), 2)
        frames = ToneFrames(recording, frame, most, quantizer, args)
        search = functools.partial(_search, options=_options(args), rate=recording.rate)
        batches = frames.batches()
        # A bad option must be refused before --force discards an interrupted run.
        first = next(batches)
        search(first._replace(y=first.y[:0]))
        if recording.rate is None and recording.times is None:
            notice("the rate is unknown, so frequencies are in cycles per sample; pass --rate")

        if piped or printing:
            output: Output | LiveOutput = LiveOutput(
                None if printing else args.out, force=args.force
            )
        else:
            identity = job.fingerprint(job.settings_of(args), inputs)
            output = Output(args.out, (), identity, force=args.force, resume=args.resume)
        stack.callback(output.close)
        resumed = output.totals["signals"]
        doubts = stack.enter_context(Doubts("frames", _SUSPECTS, at_once=piped).gathered())
        results = map(search, skip_rows(resumed, itertools.chain([first], batches)))
        if isinstance(output, Output):
            count = recording.length // frame * recording.channels
            job.write_all(results, lambda found: _append(found, table, output), output, count)
            output.finish({})
        # Write on this thread, so that a closed output ends the run before it waits for more input.
        else:
            for found in results:
                _append(found, table, output)
    seconds = time.perf_counter() - started
    if picture is not None:
        table.plot(args.out, output.totals["tones"], picture)
    doubts.give_notice(output.totals)
    with contextlib.redirect_stdout(sys.stderr if printing else sys.stdout):
        _summarise(args, recording, frame, output.totals, resumed, seconds)


def _check_flags(args: argparse.Namespace, piped: bool, printing: bool) -> None:
    if not printing and args.out.suffix.lower() != ".csv":
        raise ValueError(f"{args.out}: the output must end in .csv, or be - for standard output")
    if piped and args.frame is None:
        raise ValueError("a pipe needs --frame, the samples in each search")
    if (piped or printing) and args.resume:
        raise ValueError("--resume needs files, and does not go with a pipe")
    if printing and args.plot:
        raise ValueError("--plot draws a saved table, and does not go with -o -")
    if args.center is not None and not args.absolute:
        raise ValueError("--center needs --absolute")
    if args.center is not None and not math.isfinite(args.center):
        raise ValueError(f"--center must be finite, got {args.center}")


def _options(args: argparse.Namespace) -> dict[str, Any]:
    options = {name: getattr(args, name) for name in ("false_alarm", "noise", "offset", "threads")}
    options |= {"count": args.tones, "max_count": args.max_tones}
    return {name: value for name, value in options.items() if value is not None}


def _search(batch: Batch, options: dict[str, Any], rate: float | None) -> Tones:
    if batch.positions is not None:
        return tones(batch.y, batch.quantizer, positions=batch.positions, **options)
    return tones(batch.y, batch.quantizer, rate=rate or 1.0, **options)


def _append(found: Tones, table: ToneTable, output: Output | LiveOutput) -> None:
    totals = {
        "signals": len(found.count),
        "tones": int(found.count.sum()),
        "converged": int(found.converged.sum()),
        "doubtful": int(found.doubtful.sum()),
    }
    output.write([table.lines(found, output.totals["signals"])], totals)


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
    if str(args.out) != "-":
        print(f"Saved {args.out}" + (f", resuming after {before:,} frames" if resumed else ""))
