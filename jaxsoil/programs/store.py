"""A folder of checksummed files under a size limit, which several runs may use at once.

Files are only ever replaced whole or deleted, so there is no lock and no index to go stale. Every
failure counts as a miss.
"""

import contextlib
import hashlib
import os
import secrets
from pathlib import Path
from typing import NamedTuple

# The command line sets this, so that its child processes find the store too.
FOLDER_VARIABLE = "JAXSOIL_PROGRAMS"
MOST_BYTES = 2**30

_SUFFIX = ".program"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class Store(NamedTuple):
    folder: Path
    most_bytes: int = MOST_BYTES

    def get(self, key: str) -> bytes | None:
        path = self.folder / (key + _SUFFIX)
        try:
            with open(path, "rb") as file:
                if not _is_private(os.fstat(file.fileno())):
                    return None
                checksum, content = file.read(_CHECKSUM_BYTES), file.read()
        except OSError:
            return None
        if checksum != _checksum(key, content):
            return None
        with contextlib.suppress(OSError):
            os.utime(path)
        return content

    def put(self, key: str, content: bytes) -> None:
        with contextlib.suppress(OSError):
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # With the suffix, what a killed run leaves half written is evicted in its turn.
            # Not tempfile, which on Windows answers a refusal by trying other names for hours.
            partial = self.folder / (secrets.token_hex(8) + _SUFFIX)
            try:
                with open(partial, "xb", opener=_open_privately) as file:
                    file.writelines([_checksum(key, content), content])
                os.replace(partial, self.folder / (key + _SUFFIX))
            finally:
                partial.unlink(missing_ok=True)
            self._evict()

    def _evict(self) -> None:
        files = []
        for path in self.folder.glob("*" + _SUFFIX):
            with contextlib.suppress(OSError):
                files.append(((status := path.stat()).st_mtime_ns, status.st_size, path))
        kept = 0
        for _, size, path in sorted(files, reverse=True):
            if (kept := kept + size) > self.most_bytes:
                with contextlib.suppress(OSError):
                    path.unlink()


def current_store() -> Store | None:
    folder = os.environ.get(FOLDER_VARIABLE)
    return Store(Path(folder)) if folder else None


def _open_privately(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _checksum(key: str, content: bytes) -> bytes:
    """It covers the key, so that a whole file under the wrong name fails too."""
    checksum = hashlib.sha256(key.encode())
    checksum.update(content)
    return checksum.digest()


def _is_private(status: os.stat_result) -> bool:
    """The files hold code that will be run, so nobody else may have written them."""
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o22)
