"""Bytes and text from a file, whatever its encoding and line ends."""

import os
import re
import stat
from collections.abc import Callable, Iterator
from itertools import filterfalse
from pathlib import Path

from jaxsoil.errors import InputError, Notice, advice
from jaxsoil.io import limits
from jaxsoil.io.escaping import printable, quoted
from jaxsoil.io.paths import PathLike as PathLike
from jaxsoil.io.paths import is_clutter

# A longer list misleads the detector, which then takes Italian for Cyrillic.
_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_CODE_PAGES = {"cp1252": "Windows-1252", "cp932": "Shift-JIS"}
_BINARY = re.compile(r"[\x00-\x08]")


def source_name(path: PathLike) -> str:
    """The path as messages show it."""
    return printable(os.fspath(path))


def located(name: str, folder: PathLike) -> str:
    """A path as a person wrote it in a file that lies in `folder`, perhaps on Windows."""
    path = Path(folder, _from_home(name))
    if "\\" in name and not os.path.exists(path):
        path = Path(folder, _from_home(name.replace("\\", "/")))
    return os.fspath(path)


def _from_home(name: str) -> str:
    """Windows would take a file named ~old.csv for a user's home."""
    return os.path.expanduser(name) if "/" in name or "\\" in name else name


def walk(top: PathLike, on_error: Callable[[OSError], None]) -> Iterator[tuple[str, list, list]]:
    """`os.walk` in order of name and through links, but into no folder twice, less any clutter."""
    seen = set()
    for folder, folders, names in os.walk(top, onerror=on_error, followlinks=True):
        real = os.path.realpath(folder)
        folders[:] = [] if real in seen else sorted(filterfalse(is_clutter, folders))
        if real not in seen:
            seen.add(real)
            yield folder, folders, sorted(filterfalse(is_clutter, names))


def read_bytes(path: PathLike) -> bytes:
    """The whole of an ordinary file or a pipe, up to the size limit."""
    source = source_name(path)
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{source} is a folder, not a file")
        _require_size(source, status.st_size)
        with open(path, "rb") as file:
            content = file.read((status.st_size or limits.MAX_FILE_BYTES) + 1)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{source} does not exist") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{source} cannot be read: {reason}") from None
    _require_size(source, len(content))
    return content


def read_text(
    path: PathLike, encoding: str | None = None, notices: list[Notice] | None = None
) -> str:
    """A file's text, as `decode` gives it."""
    return decode(read_bytes(path), source_name(path), encoding, notices)


def detect_encoding(content: bytes) -> str:
    """Python's name for the encoding of these bytes."""
    # Most files are plain ASCII, and chardet takes longer to load than they take to read.
    if content.isascii() and not _BINARY.search(content.decode()):
        return "utf-8"
    import chardet

    known, size = (*_UNICODE, *_CODE_PAGES), len(content) or 1
    found = chardet.detect(content, max_bytes=size, include_encodings=known, compat_names=False)
    return found["encoding"] or "utf-8"


def decode(
    content: bytes, source: str, encoding: str | None = None, notices: list[Notice] | None = None
) -> str:
    """Text with every line end as a newline, and no byte-order mark.

    Without `encoding`, it is detected among UTF-8, UTF-16, UTF-32, Shift-JIS and Windows-1252.
    The last two are guesses, so a notice that names the choice is appended to `notices`.
    """
    name = encoding or detect_encoding(content)
    if notices is not None and not encoding and name in _CODE_PAGES:
        message = (
            f"{source}: the text was read as {_CODE_PAGES[name]} ({name}); if its letters come "
            "out wrong, save it as UTF-8"
            + advice("encoding", " or set the `encoding` option")
            + "."
        )
        notices.append(Notice("encoding-assumed", message))
    try:
        # Windows-1252 stands in for its neighbours too, which have letters where it has none.
        text = content.decode(name, "replace" if not encoding and name == "cp1252" else "strict")
    except LookupError:
        raise InputError(f"{source}: encoding {quoted(name)} is not known") from None
    except ValueError:
        raise InputError(
            f"{source} is not valid {printable(name)} text: it is damaged, is not a text file, "
            + advice("encoding", "or needs the `encoding` option", "or must be saved as UTF-8")
        ) from None
    # Files joined end to end keep their marks; old editors end a file with Ctrl-Z or padding.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if _BINARY.search(text):
        raise InputError(f"{source} is not a text file, or is damaged: it holds binary data")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def split_lines(text: str, source: str) -> list[str]:
    limits.require_at_most(source, text.count("\n"), limits.MAX_LINES, "lines")
    lines = text.split("\n")
    longest = max(map(len, lines))
    limits.require_at_most(source, longest, limits.MAX_LINE_LENGTH, "characters in one line")
    return lines


def _require_size(source: str, size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        limit = limits.MAX_FILE_BYTES // limits.MEGABYTE
        raise InputError(f"{source} is larger than {limit} MB, which is the limit")
