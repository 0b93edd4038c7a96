"""Imports optional libraries on use."""

import importlib
from typing import Any

# The extra that installs a module, where their names differ.
_EXTRAS = {"pywt": "pywavelets", "distributed": "dask"}


def need(module: str, purpose: str) -> Any:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        extra = _EXTRAS.get(package, package)
        raise ImportError(
            f"{purpose} needs {package}, from the extra '{extra}': "
            f'pip install "qiht-native[{extra}]"'
        ) from error
