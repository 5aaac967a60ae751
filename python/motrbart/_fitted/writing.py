"""Replaces a file in one step."""

import errno
import os
import secrets
import stat
from contextlib import suppress
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], payload: bytes) -> None:
    """Whatever happens, `path` holds either its earlier contents or all of `payload`."""
    target = Path(path).resolve()
    temporary = target.with_name(f".motrbart-{secrets.token_hex(8)}.tmp")
    try:
        earlier = _replaceable(Path(path))
        # Never more open than the earlier file, even where chmod is refused.
        mode = 0o666 if earlier is None else stat.S_IMODE(earlier.st_mode)
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if earlier is not None:
                _inherit(temporary, earlier)
            file.write(payload)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
    _sync(target.parent)


def _replaceable(target: Path) -> os.stat_result | None:
    """A rename asks only the folder's permission, and would replace anything."""
    try:
        status = target.stat()
    except FileNotFoundError:
        return None
    if stat.S_ISDIR(status.st_mode):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
    if not stat.S_ISREG(status.st_mode):
        raise OSError(errno.EINVAL, "a model can only be saved to a regular file")
    if not (status.st_mode & 0o222 and os.access(target, os.W_OK)):
        raise PermissionError(errno.EACCES, "the file is read-only")
    return status


def _inherit(path: Path, earlier: os.stat_result) -> None:
    # Apart, since a user who may not give a file away may still set its group.
    for owner, group in [(-1, earlier.st_gid), (earlier.st_uid, -1)]:
        with suppress(OSError, AttributeError):
            os.chown(path, owner, group)
    with suppress(OSError):
        os.chmod(path, stat.S_IMODE(earlier.st_mode))


def _sync(folder: Path) -> None:
    """Makes the rename survive a power cut, where folders can be opened."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
