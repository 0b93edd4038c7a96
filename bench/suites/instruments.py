"""recover behind ordinary instruments and converters, beside baselines tuned on the truth."""

from ..harness import Bench
from ..sweep import scoring
from ..sweep.instruments import INSTRUMENTS, SIZES


def run(bench: Bench) -> None:
    print()
    cells = scoring.print_table(INSTRUMENTS, SIZES["small" if bench.quick else "full"], seed=0)
    bench.report["instruments"] = [vars(cell) for cell in cells]
    bench.figure("instruments: mean gain over the best baseline, dB", scoring.mean_gain(cells))
    for fault, target in scoring.TARGETS.items():
        share = scoring.percent(cells, fault)
        bench.figure(f"instruments: {fault}, % of {len(cells)} cells", share, target, most=True)
