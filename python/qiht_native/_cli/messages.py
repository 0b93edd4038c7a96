"""What a command says besides its result."""

import importlib.util
import io
import sys


def notice(text: str) -> None:
    """Tell the user of a decision that was made for them."""
    print(f"qiht: note: {text}", file=sys.stderr)


def print_any_text() -> None:
    """Make standard output escape what its encoding lacks, such as a Chinese file name."""
    out = sys.stdout
    # UTF-8 with surrogateescape can already print any file name, even one with invalid bytes.
    if isinstance(out, io.TextIOWrapper) and (out.encoding, out.errors) != (
        "utf-8",
        "surrogateescape",
    ):
        out.reconfigure(errors="backslashreplace")


def can_draw_bar() -> bool:
    """Tell whether the library for progress bars is installed."""
    return importlib.util.find_spec("tqdm") is not None
