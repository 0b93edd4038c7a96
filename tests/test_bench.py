"""The benchmarks are not run here, but they must stay in step with the package and each other."""

import importlib
import pkgutil

from bench import suites
from bench.__main__ import SUITES


def test_every_suite_is_listed_and_can_be_imported():
    assert set(SUITES) == {module.name for module in pkgutil.iter_modules(suites.__path__)}
    for name in SUITES:
        assert callable(importlib.import_module(f"bench.suites.{name}").run)
