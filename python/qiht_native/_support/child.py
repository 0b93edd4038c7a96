"""Starting another Python process."""

import sys


def python_command(code: str, *arguments: str) -> list[str]:
    """Return a command that runs `code`, and finds modules where this process does.

    On its own, ``python -c`` would prefer any module in the current folder, among the user's data.
    """
    folders = [folder for folder in sys.path if isinstance(folder, str)]
    return [sys.executable, "-c", f"import sys; sys.path[:] = {folders!a}\n{code}", *arguments]
