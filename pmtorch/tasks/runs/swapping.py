"""Changing what a folder holds, so that nobody who looks sees it half changed."""

import ctypes
import errno
import os
import secrets
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

# Linux's names for "relative to the working folder" and "exchange", and macOS's for the second.
AT_FDCWD = -100
RENAME_EXCHANGE = 2
RENAME_SWAP = 2


def delete(path: Path) -> None:
    """Delete a file, a link or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def link_or_copy(source: Path, target: Path) -> None:
    """Copy a file or a folder, by hard links where the disk has them, as those take no room."""

    def one_file(source: str | Path, target: str | Path) -> None:
        try:
            os.link(source, target)
        except OSError:
            shutil.copy2(source, target)

    if source.is_dir():
        shutil.copytree(source, target, symlinks=True, copy_function=one_file)
    else:
        one_file(source, target)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and `kill` back until the block ends."""
    if threading.current_thread() is not threading.main_thread():  # no signal is handled here
        yield
        return
    received: list[int] = []
    try:
        with ExitStack() as handlers:
            for number in (signal.SIGINT, signal.SIGTERM):
                # None stands for a handler from outside Python, which cannot be put back.
                if signal.getsignal(number) is not None:
                    before = signal.signal(number, lambda number, _: received.append(number))
                    handlers.callback(signal.signal, number, before)
            yield
    finally:
        if received:
            signal.raise_signal(received[0])


def exchange(first: Path, second: Path) -> None:
    """Let two folders change places in one step. Some systems and disks cannot."""
    library = None if sys.platform == "win32" else ctypes.CDLL(None, use_errno=True)
    if call := getattr(library, "renameat2", None):
        failed = call(AT_FDCWD, bytes(first), AT_FDCWD, bytes(second), RENAME_EXCHANGE)
    elif call := getattr(library, "renamex_np", None):
        failed = call(bytes(first), bytes(second), RENAME_SWAP)
    else:
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))
    if failed:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@contextmanager
def behind_a_stand_in(folder: Path) -> Iterator[Path]:
    """Give the path at which to change `folder`, while a copy of hard links stands in its place.

    The folder itself comes back afterwards, so that a shell which stands in it is not stranded.
    If the block does not end, the copy stays. Where the system cannot do this, the path is the
    folder's own.
    """
    aside = folder.parent / f"{folder.name}.aside-{secrets.token_hex(3)}"
    try:
        shutil.copytree(folder, aside, symlinks=True, copy_function=os.link)
        exchange(folder, aside)
    except OSError:
        shutil.rmtree(aside, ignore_errors=True)
        aside = folder
    yield aside
    if aside != folder:
        exchange(folder, aside)
        shutil.rmtree(aside, ignore_errors=True)
