"""Peak memory, measured in a process of its own. Linux only."""

import subprocess
import sys
import textwrap

_PRELUDE = """
import re, sys
import numpy as np
import qiht_native as qn

def megabytes(field):
    return int(re.search(field + r":\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1024
"""
_MARK = """
open("/proc/self/clear_refs", "w").write("5")  # Forgets the peak so far.
before = megabytes("VmRSS")
"""


def peak_megabytes(setup: str, work: str) -> tuple[float, float]:
    """Return the process's peak during `work`, and how far that is above its size after `setup`."""
    report = '\nprint(megabytes("VmHWM"), before, file=sys.stderr)'
    code = _PRELUDE + textwrap.dedent(setup) + _MARK + textwrap.dedent(work) + report
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    peak, before = map(float, done.stderr.split()[-2:])
    return peak, peak - before
