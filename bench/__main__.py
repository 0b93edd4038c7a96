"""Runs benchmark suites, and prints their tables."""

import argparse
import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

SUITES = (
    "real",
    "priors",
    "tones",
    "many_tones",
    "dense",
    "large",
    "shapes",
    "calls",
    "small",
    "peers",
    "kernels",
    "scaling",
    "solvers",
    "operators",
    "transforms",
    "pictures",
    "mimo",
    "files",
    "captures",
    "accuracy",
    "instruments",
)
# These pin NumPy to an older BLAS kernel, and are read when it loads.
BLAS_PINS = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of: {', '.join(SUITES)}")
    parser.add_argument("--rounds", type=int, default=3, help="timings per contender (default 3)")
    parser.add_argument("--quick", action="store_true", help="few signals: a check, not a figure")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write here, instead of printing")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="draw the dense workloads")
    parser.add_argument("--other", metavar="PYTHON", help="also race the version installed there")
    args = parser.parse_args()
    if unknown := set(args.suites) - set(SUITES):
        parser.error(f"unknown suite {unknown.pop()}; choose from {', '.join(SUITES)}")
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    if any(name in os.environ for name in BLAS_PINS):
        environment = {name: value for name, value in os.environ.items() if name not in BLAS_PINS}
        return subprocess.call([sys.executable, "-m", "bench", *sys.argv[1:]], env=environment)

    from . import chart, harness

    bench = harness.Bench(args.rounds, args.quick, args.other)
    for name in args.suites or SUITES:
        with harness.one_blas_thread():
            importlib.import_module(f"bench.suites.{name}").run(bench)
    bench.print_figures()
    if args.json:
        args.json.write_text(json.dumps(bench.report, indent=1) + "\n")
    else:
        print(f"\n{json.dumps(bench.report)}")
    if args.chart:
        chart.draw(bench.report, args.chart)
    return 0


if __name__ == "__main__":
    sys.exit(main())
