"""``qiht paper``."""

import argparse
from pathlib import Path

from .. import experiments
from .._support.plotting import check_picture_path
from .messages import can_draw_bar

SUMMARY = "run the paper's study, and redraw its figures"
EXAMPLE = (
    "  qiht paper --quick\n  qiht paper --bits 1 2 --budgets 256 512 --methods qiht iht --out study"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    add = parser.add_argument
    add(
        "-o",
        "--out",
        type=Path,
        default=Path("qiht-paper"),
        metavar="FOLDER",
        help="folder for the table and the figures; finished results in it are reused "
        "(default: %(default)s)",
    )
    add(
        "--bits",
        type=int,
        nargs="+",
        default=experiments.BITS,
        help="bits per measurement (default: 1 to 5)",
    )
    add(
        "--budgets",
        type=int,
        nargs="+",
        help="bits per signal, which is bits times measurements (default: 64, 128, ..., 1280)",
    )
    add(
        "--methods",
        nargs="+",
        choices=experiments.METHODS,
        default=experiments.METHODS,
        metavar="METHOD",
        help=f"methods to compare (default: {' '.join(experiments.METHODS)})",
    )
    add("--trials", type=int, help="trials for each point of a curve (default: 100)")
    add("--seed", type=int, default=0, help="seed of the matrices and the signals (default: 0)")
    add("--workers", type=int, help="number of processes (default: one per core)")
    add(
        "--quick",
        action="store_true",
        help="a short run: by default, 10 trials and every fourth budget",
    )


def run(args: argparse.Namespace) -> None:
    """Run the cells that the folder does not have yet, and write the table and the figures."""
    args.out.mkdir(parents=True, exist_ok=True)
    table, snr, cost = (args.out / name for name in ("results.csv", "snr.png", "cost.png"))
    check_picture_path(snr)
    checkpoint = args.out / "checkpoint.json"
    for path in (table, snr, cost):
        if path.exists() and not checkpoint.exists():
            raise FileExistsError(f"{path} exists, and is not from a study; choose another --out")
    cells = experiments.run_study(
        args.bits,
        args.budgets or experiments.BUDGETS[slice(3, None, 4) if args.quick else slice(None)],
        args.methods,
        trials=(10 if args.quick else 100) if args.trials is None else args.trials,
        seed=args.seed,
        workers=args.workers,
        checkpoint=checkpoint,
        progress=can_draw_bar(),
    )
    experiments.write_csv(cells, table)
    experiments.plot_snr(cells, snr)
    experiments.plot_cost(cost)
    print(f"Saved {table}, {snr} and {cost}")
