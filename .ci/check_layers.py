"""Checks that the core's includes run downwards, through the layers of docs/architecture.md."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

#: From the bottom up. A file may include from its own folder, and from those of a lower layer.
LAYERS = [
    ["types"],
    ["runtime"],
    ["kernels"],
    ["transforms"],
    ["operators", "priors"],
    ["lmmse"],
    ["analysis", "doubt"],
    ["posterior"],
    ["working_set", "support_search", "message_passing", "fit", "propagation"],
    ["thresholding", "recover", "tones"],
    ["api"],
    ["bindings"],
]
HEIGHTS = {folder: height for height, folders in enumerate(LAYERS) for folder in folders}


def folder_of(path: str) -> str:
    """Return the layer's folder for a path that starts below cpp/, as an include does."""
    return path.removeprefix("qiht/").partition("/")[0]


def faults(root: Path) -> Iterator[str]:
    """Describe each file below `root` that is in no layer, and each include that breaks them."""
    for file in sorted(root.rglob("*.[ch]pp")):
        name = file.relative_to(root).as_posix()
        own = folder_of(name)
        if own == "cmake":
            continue
        if own not in HEIGHTS:
            yield f"{name} is in no layer"
            continue
        text = file.read_text(encoding="utf-8")
        for include in re.findall(
            r'^\s*#\s*include\s*(?:"|<(?=qiht/|bindings/))([^">]+)', text, re.M
        ):
            other = folder_of(include)
            is_below = HEIGHTS.get(other, len(LAYERS)) < HEIGHTS[own]
            if ".." in include or not (other == own or is_below):
                yield f"{name} includes {include}, which is not in a lower layer"


if __name__ == "__main__":
    core = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "cpp"
    sys.exit("\n".join(faults(core)) or None)
