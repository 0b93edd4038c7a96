"""Which method of `recover` answered each signal. A `Result` does not tell its users that."""

import enum
from unittest import mock

import numpy as np

import qiht_native as qn


class Method(enum.IntEnum):
    WORKING_SET = 0
    SEARCH = 1
    MESSAGE_PASSING = 2
    FIT = 3


def methods_of(recover, *arguments, **options):
    """Call `qn.recover` or `qn.reference.recover`, and return its result and each signal's method.

    The methods have the leading shape of the result, and compare equal to members of `Method`.
    """
    build = qn.Result.__init__
    with mock.patch.object(qn.Result, "__init__", autospec=True, side_effect=build) as spy:
        result = recover(*arguments, **options)
    _, _, leading, rows = spy.call_args.args
    return result, np.reshape(rows["method"], leading)
