"""Prints the sweep's table for some instruments, or for all."""

import argparse

from ..harness import one_blas_thread
from . import scoring
from .instruments import INSTRUMENTS, SIZES


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.sweep", description=__doc__)
    parser.add_argument("words", nargs="*", metavar="WORD", help="part of an instrument's name")
    parser.add_argument("--seed", type=int, default=0, help="of signals and noise (default 0)")
    parser.add_argument("--size", choices=SIZES, default="full", help="the tests use small")
    args = parser.parse_args()
    for word in args.words:
        if not any(word in name for name in INSTRUMENTS):
            parser.error(f"no instrument has {word!r} in its name: {', '.join(INSTRUMENTS)}")
    chosen = [name for name in INSTRUMENTS if any(word in name for word in args.words or [name])]
    with one_blas_thread():
        cells = scoring.print_table(chosen, SIZES[args.size], args.seed)
    shares = (f"{fault} {scoring.percent(cells, fault):.1f}%" for fault in scoring.TARGETS)
    print(f"{len(cells)} cells: mean gain {scoring.mean_gain(cells):+.2f} dB", *shares, sep=", ")


if __name__ == "__main__":
    main()
