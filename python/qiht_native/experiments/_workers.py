"""Runs trials in worker processes, each with one BLAS thread.

BLAS rounds differently on different numbers of threads, and spgl1 holds the GIL, so threads would
give neither the same numbers nor every core. The workers are plain subprocesses: unlike
``multiprocessing``, they do not import the caller's script again.
"""

import json
import os
import queue
import signal
import subprocess
import sys
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

from .._support.child import python_command
from ._trial import run_trials

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def run_jobs(
    jobs: Sequence[Any], workers: int
) -> Generator[tuple[Any, list[list[float]]], None, None]:
    """Yield each job and its result, as they finish. A job is the arguments of `run_trials`."""
    environment = {**os.environ, **dict.fromkeys(_THREAD_LIMITS, "1")}
    command = python_command(f"from {__name__} import serve; serve()")
    processes = [
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
        )
        for _ in range(min(workers, len(jobs)))
    ]
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for process in processes:
        idle.put(process)

    def run(job: Any) -> tuple[Any, list[list[float]]]:
        process = idle.get()
        try:
            print(json.dumps(job), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise ChildProcessError(f"a worker of the study ended with status {process.wait()}")
            return job, json.loads(answer)
        finally:
            idle.put(process)

    pool = ThreadPoolExecutor(max(1, len(processes)))
    try:
        for future in as_completed([pool.submit(run, job) for job in jobs]):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for process in processes:
            process.kill()
        pool.shutdown()
        for process in processes:
            process.communicate()


def serve() -> None:
    """Answer jobs from standard input until it closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C means.
    for line in sys.stdin:
        print(json.dumps(run_trials(*json.loads(line))), flush=True)
