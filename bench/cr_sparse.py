"""BIHT against that of cr-sparse, which needs old versions of JAX and so its own environment.

    python3.11 -m venv build/cr-sparse
    build/cr-sparse/bin/pip install cr-sparse jax==0.4.23 jaxlib==0.4.23 "numpy<2" "scipy<1.12"
    python -m bench.cr_sparse build/cr-sparse/bin/python

Both run on one core, in single precision, on the same signals. Compilation is not timed.
"""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import qiht_native as qn

from .harness import Bench
from .workloads import SMALL, Estimates, Workload

# Solves the whole problem once for each line that it reads.
SERVER = """
import sys, jax, numpy as np
from cr.sparse.cs.cs1bit import biht_jit
problem = np.load(sys.argv[1])
A, signs = jax.numpy.asarray(problem["A"]), [jax.numpy.asarray(y) for y in problem["y"]]
solve = lambda y: biht_jit(A, y, int(problem["k"]), float(problem["step"]))
jax.block_until_ready(solve(signs[0]))
print(flush=True)
for _ in sys.stdin:
    states = jax.block_until_ready([solve(y) for y in signs])
    x = np.zeros((len(states), A.shape[1]))
    for row, state in zip(x, states):
        row[np.asarray(state.I)] = state.x_I
    np.savez(sys.argv[2], x=x, iterations=[state.iterations for state in states])
    print(flush=True)
"""


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("python", help="the interpreter of the environment that has cr-sparse")
    python = parser.parse_args().python
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    bench, work = Bench(rounds=3, quick=False), Workload(SMALL[0], 16, np.float32)
    signs = np.sign(work.y)
    qn.biht(work.op, signs, work.k)

    with tempfile.TemporaryDirectory() as folder:
        problem, answer = Path(folder, "problem.npz"), Path(folder, "answer.npz")
        np.savez(problem, A=work.op.to_dense(), y=signs, k=work.k, step=work.step)
        command = [python, "-c", SERVER, problem, answer]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as server:
            if not server.stdout.readline():
                parser.error("cr-sparse did not start in that environment")

            def theirs() -> Estimates:
                print(file=server.stdin, flush=True)
                server.stdout.readline()
                return Estimates(**np.load(answer))

            contenders = {
                "cr-sparse": theirs,
                "ours": lambda: qn.biht(work.op, signs, work.k, threads=1),
            }
            times = bench.race(f"BIHT at {work.size}", contenders, work.x)
    bench.figure("biht over cr-sparse", times["cr-sparse"] / times["ours"], 300)
    bench.print_figures()


if __name__ == "__main__":
    main()
