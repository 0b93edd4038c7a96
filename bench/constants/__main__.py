"""Halves and doubles each tuned constant of the solvers, and prints a line of JSON for each."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from . import tunable


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.constants", description=__doc__)
    parser.add_argument("folder", type=Path, help="where the variable build is made and kept")
    parser.add_argument(
        "words", nargs="*", metavar="WORD", help="part of a constant's file or name"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the trials (default 0)")
    parser.add_argument(
        "--factors", type=float, nargs="+", default=[0.5, 2], help="(default 0.5 2)"
    )
    parser.add_argument("--rebuild", action="store_true", help="after a change to the source")
    args = parser.parse_args()
    folder = args.folder.resolve()
    if args.rebuild or not (folder / "constants.json").exists():
        (folder / "constants.json").write_text(json.dumps(tunable.build(folder)))
    # With -S, an editable install cannot put itself ahead of the variable package.
    path = os.pathsep.join([str(folder / "package"), *sys.path])
    settings = json.dumps([args.seed, args.factors, args.words])
    command = [sys.executable, "-S", "-m", "bench.constants.study", str(folder), settings]
    return subprocess.call(command, env=os.environ | {"PYTHONPATH": path})


if __name__ == "__main__":
    sys.exit(main())
