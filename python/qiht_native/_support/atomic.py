"""Files that appear under their name only when they are complete."""

import contextlib
import os
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def replacing(path: Path, *, force: bool = True) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its name once the data is on the disk."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with blaming(path):
            with temporary.open("xb") as file:
                yield file
                flush(file)
            publish(temporary, path, force)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def check_output(path: Path, force: bool, remedy: str = "pass force=True") -> None:
    """Refuse, before any work is done, a path that cannot or may not be written."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path}: the folder {path.parent} does not exist")
    if path.exists() and not path.is_file():
        raise OSError(f"{path} is a folder or a device, not a file")
    if not force and os.path.lexists(path):
        raise FileExistsError(f"{path} exists; {remedy} to replace it")


def publish(finished: Path, path: Path, force: bool) -> None:
    """Give a finished file its name."""
    check_output(path, force, "it appeared during the run; force is needed")
    finished.replace(path)


def lock(file: BinaryIO, path: Path) -> None:
    """Keep other runs from writing `path` while `file` is open."""
    try:
        if sys.platform == "win32":
            import msvcrt

            # Windows refuses to read what is locked, so this locks a byte far past the end.
            os.lseek(file.fileno(), 2**40, os.SEEK_SET)
            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            finally:
                os.lseek(file.fileno(), 0, os.SEEK_END)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise OSError(f"{path} is being written by another run") from None
    except OSError:
        return  # This file system has no locks.


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Make an OSError, such as a full disk, name `path` instead of a temporary file."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None


def flush(file: BinaryIO) -> None:
    """Return once all that was written is on the disk."""
    file.flush()
    os.fsync(file.fileno())
