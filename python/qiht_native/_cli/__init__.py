"""The ``qiht`` command. Each subcommand is a module with ``add_arguments`` and ``run``."""

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .._info import __version__
from . import demo, info, learn, paper, reconstruct, simulate, tones
from .live_output import silence_standard_output
from .messages import notice, print_any_text

_COMMANDS = {
    "demo": demo,
    "reconstruct": reconstruct,
    "tones": tones,
    "learn": learn,
    "simulate": simulate,
    "info": info,
    "paper": paper,
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Otherwise argparse takes the first number of ``--range -1e-3 1e-3`` for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\nSee '{self.prog} --help'.\n")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. Flags cannot be abbreviated, so that a new one never breaks a script."""
    parser = _Parser(
        prog="qiht",
        description="Reconstruct signals from coarsely quantized measurements.",
        epilog="example:\n  qiht demo",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"qiht {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=module.SUMMARY,
            description=f"{module.SUMMARY[0].upper()}{module.SUMMARY[1:]}.",
            epilog=f"example:\n{module.EXAMPLE}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    print_any_text()
    args = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: notice(str(message))
            _COMMANDS[args.command].run(args)
        if sys.stdout is not None:
            sys.stdout.flush()
    except argparse.ArgumentError as error:
        _Parser(prog=f"qiht {args.command}").error(str(error))
    except BrokenPipeError:  # The reader has closed the output, as `head` does.
        silence_standard_output()
    except KeyboardInterrupt:
        print("qiht: interrupted", file=sys.stderr)
        return 130
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        text = str(error) or type(error).__name__
        if isinstance(error, OSError) and error.strerror and error.filename:
            text = f"{error.filename}: {error.strerror}"
        print(f"qiht: error: {' '.join(text.split())}", file=sys.stderr)
        return 1
    return 0
