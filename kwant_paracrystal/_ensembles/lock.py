"""One run at a time in a folder.

The lock is a POSIX record lock, not flock and not the mere presence of a file: network
file systems honour it, the kernel drops it when its process dies, and workers that
were forked and outlive a killed driver do not inherit it.
"""

import contextlib
import errno
import os
import socket
import sys
from collections.abc import Iterator
from pathlib import Path

from .._support import checks

LOCK = "lock"
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)

# Record locks do not exclude other threads, so the process keeps its own account.
_held: dict[tuple[int, Path], object] = {}


def _try_lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _in_use(store: Path, holder: str) -> OSError:
    return BlockingIOError(
        f"store '{store}' is in use by another run ({holder}). Wait for it to end, or "
        f"choose another store."
    )


def _acquire(path: Path, store: Path) -> int | None:
    """Return a locked descriptor, or None if the last holder just removed the file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except FileNotFoundError:
        return None
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(os.close, descriptor)
        try:
            _try_lock(descriptor)
        except (BlockingIOError, PermissionError):
            holder = b""
            with contextlib.suppress(OSError):
                holder = os.read(descriptor, 200)
            raise _in_use(store, holder.decode(errors="replace") or "unknown") from None
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
            checks.warn(
                f"The file system of '{store}' has no locks ({error.strerror}). Take "
                f"care that only one run uses this store at a time."
            )
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                cleanup.pop_all()
                return descriptor
    return None


def _release(path: Path, descriptor: int) -> None:
    """Unlock and remove the file, in the order that spares the next run's lock.

    Windows removes no open file, ours or the next run's, so there it is closed first.
    Elsewhere it goes while we hold it, for once it is closed it may be the next run's.
    """
    windows = sys.platform == "win32"
    if windows:
        os.close(descriptor)
    with contextlib.suppress(OSError):
        path.unlink()
    if not windows:
        os.close(descriptor)


@contextlib.contextmanager
def locked(folder: Path, store: Path) -> Iterator[None]:
    """Make and hold `folder`, and remove it at the end if it is empty."""
    key, token = (os.getpid(), folder), object()
    if _held.setdefault(key, token) is not token:
        raise _in_use(store, "in this process")
    try:
        while (descriptor := _acquire(folder / LOCK, store)) is None:
            pass
        try:
            with contextlib.suppress(OSError):  # a full disk shows at the checkpoint
                os.ftruncate(descriptor, 0)
                holder = f"process {os.getpid()} on {socket.gethostname()}"
                os.write(descriptor, holder.encode())
            yield
        finally:
            _release(folder / LOCK, descriptor)
            with contextlib.suppress(OSError):
                folder.rmdir()
    finally:
        del _held[key]
