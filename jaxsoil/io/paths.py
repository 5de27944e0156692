"""Paths as Windows and macOS have them: wildcards, the systems' own files, and other spellings."""

import contextlib
import glob
import os
import re
import unicodedata
from collections.abc import Hashable, Iterable
from pathlib import Path

PathLike = str | os.PathLike[str]

_CLUTTER = re.compile(
    r"\._.*|\.DS_Store|__MACOSX|Icon\r|\.(Trashes|Spotlight-V100|fseventsd|TemporaryItems)"
    r"|(eh)?thumbs\.db|desktop\.ini|\$RECYCLE\.BIN|System Volume Information|~\$.*|\.~lock\..*#",
    re.IGNORECASE,
)


def is_clutter(name: str) -> bool:
    """Whether a system or a spreadsheet left this file or folder among the user's own."""
    return bool(_CLUTTER.fullmatch(name))


def matching(pattern: str, folder: PathLike = "") -> list[Path]:
    """What has this very name in `folder`, or else all that it matches, in order of name."""
    if "\0" in pattern or os.path.lexists(Path(folder, pattern)):
        return [Path(folder, pattern)]
    # Windows has no [ranges], so brackets are first taken as part of a name.
    for spelling in (pattern.replace("[", "[[]"), pattern):
        found = glob.glob(spelling, root_dir=folder or None, recursive=True)
        if own := [name for name in found if not any(map(is_clutter, Path(name).parts[-2:]))]:
            return [Path(folder, name) for name in sorted(own)]
    return []


def identity(path: PathLike) -> Hashable:
    """Equal for all names of one file: its links, and other letter case if the disk allows."""
    if "\0" in os.fspath(path):
        return path
    for spelled in (os.fspath, os.path.realpath):  # the second passes a folder yet to be made
        with contextlib.suppress(OSError):
            # Some network drives give every file the number 0.
            if (status := os.stat(spelled(path))).st_ino:
                return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def first_among(paths: Iterable[Path], others: Iterable[PathLike]) -> Path | None:
    """The first of `paths` that is one of the `others` under any name."""
    known = set(map(identity, others))
    return next((path for path in paths if identity(path) in known), None)


def folded(name: str) -> str:
    """Equal for names that some disk takes for one."""
    return unicodedata.normalize("NFC", name).casefold()


class PathSet:
    """Absolute paths, each in any spelling that its disk accepts. A link is a path of its own."""

    def __init__(self, paths: Iterable[PathLike]) -> None:
        self.spellings: dict[str, set[str]] = {}
        for path in (os.path.abspath(path) for path in paths):
            self.spellings.setdefault(folded(path), set()).add(path)

    def __bool__(self) -> bool:
        return bool(self.spellings)

    def __contains__(self, path: str) -> bool:
        alike = self.spellings.get(folded(path), ())
        return path in alike or any(identity(path) == identity(other) for other in alike)
