"""What a command says besides its result."""

import importlib.util
import sys


def notice(text: str) -> None:
    """Tell the user of a decision that was made for them."""
    print(f"qiht: note: {text}", file=sys.stderr)


def can_draw_bar() -> bool:
    """Tell whether the library for progress bars is installed."""
    return importlib.util.find_spec("tqdm") is not None
