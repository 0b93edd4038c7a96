"""Figures, drawn without a screen and without touching pyplot's global state."""

from pathlib import Path
from typing import Any

from .atomic import check_output, replacing
from .extras import need


def new_figure(width: float, height: float) -> Any:
    """Return a Matplotlib figure of this size in inches."""
    return need("matplotlib.figure", "plotting").Figure((width, height), layout="constrained")


def check_picture_path(path: Path) -> None:
    """Refuse, before any work is done, a path that `save_figure` could not write."""
    formats = new_figure(1, 1).canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"{path}: a picture's name must end in .png, .pdf, .svg or the like")
    check_output(path, force=True)


def save_figure(figure: Any, path: Path) -> None:
    """Write a figure in the format of its extension."""
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)
