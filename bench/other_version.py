"""Runs a contender under another Python, where another version of the package is installed."""

import importlib
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

#: What is sent back of a result.
FIELDS = ("x", "iterations", "frequencies", "signal")


class Remote:
    """Calls ``make(*arguments)`` there once, and then what it returned each time it is called."""

    def __init__(
        self, python: str, make: Callable[..., Callable[[], Any]], *arguments: Any
    ) -> None:
        self._process = subprocess.Popen(
            [python, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=Path(__file__).resolve().parents[1],
        )
        self._ask((make.__module__, make.__name__, arguments))
        self._result = self._ask("result")

    def __call__(self) -> SimpleNamespace:
        """Solve again. The result is the first one, since sending it would take time."""
        self._ask("again")
        return self._result

    def __del__(self) -> None:
        self._process.communicate()

    def _ask(self, request: Any) -> Any:
        pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)


def serve() -> None:
    from .harness import one_blas_thread

    warnings.simplefilter("ignore")
    with one_blas_thread():
        while sys.stdin.buffer.peek(1):
            request, answer = pickle.load(sys.stdin.buffer), None
            if not isinstance(request, str):
                module, name, arguments = request
                solve = getattr(importlib.import_module(module), name)(*arguments)
            elif (result := solve()) is not None and request == "result":
                answer = SimpleNamespace(
                    **{name: getattr(result, name) for name in FIELDS if hasattr(result, name)}
                )
            pickle.dump(answer, sys.stdout.buffer)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    serve()
