"""The study of the paper's Experiments section, and its figures."""

from ._figures import plot_cost, plot_snr
from ._study import BITS, BUDGETS, METHODS, Cell, run_study, write_csv

__all__ = ["BITS", "BUDGETS", "METHODS", "Cell", "plot_cost", "plot_snr", "run_study", "write_csv"]
