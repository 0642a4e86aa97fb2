"""Clears the working folders of runs that were killed. A live run holds a lock in each of its own."""

from __future__ import annotations

import re
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

_LOCK = "lock"
_WORKING = re.compile(r"\.?robust-fusion-[0-9a-f]{10}")
# In seconds. Earlier releases took no lock, and no run is silent for so long.
_ABANDONED = 7 * 24 * 3600

if sys.platform == "win32":
    import msvcrt

    def _take(file: BinaryIO) -> None:
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _take(file: BinaryIO) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def locked(folder: Path) -> BinaryIO:
    """The folder is in use until this is closed, or its process ends. The file stays empty if no lock can be had."""
    file = (folder / _LOCK).open("wb", buffering=0)
    with suppress(OSError):
        _take(file)
        file.write(b"1")
    return file


def spare(folder: Path) -> None:
    """Marks a folder that holds something of value."""
    with suppress(OSError):
        (folder / "keep").touch()


def clear_leftovers(parent: Path) -> None:
    """A folder stays if a run was killed while it had set an earlier file aside there."""
    with suppress(OSError):
        for folder in parent.glob("*robust-fusion-*"):
            with suppress(OSError):
                of_value = any(folder.glob("earlier/*")) or (folder / "keep").exists()
                if _WORKING.fullmatch(folder.name) and not of_value and _has_ended(folder):
                    shutil.rmtree(folder)


def _has_ended(folder: Path) -> bool:
    lock = folder / _LOCK
    if not (lock.exists() and lock.stat().st_size):
        return time.time() - max(path.stat().st_mtime for path in (folder, *folder.rglob("*"))) > _ABANDONED
    with lock.open("r+b") as file:
        _take(file)
    return True
