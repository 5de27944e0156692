"""Files that appear whole or not at all, and CSV that a spreadsheet cannot run."""

import contextlib
import errno
import numbers
import os
import re
import secrets
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from jaxsoil.errors import InputError
from jaxsoil.io.escaping import escape_formula, inside, printable
from jaxsoil.io.text import PathLike, source_name

# The names of files that are still being written. A run that is killed may leave some behind.
DRAFTS = f".{'?' * 16}.part"
# Marks the name of the new contents of a file that could not be replaced.
SPARE = ".jaxsoil-new"
# A virus scanner or a file indexer holds a new file for a moment.
_PAUSES = (0.02, 0.1, 0.4)
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^[\s#%!/]|\s$')
_FORMULA_IN_COMMENT = re.compile(r"([,;][\s\"]*)(?=[=@]|[+-](?![\d.]+([eE][+-]?\d+)?\s*([,;]|$)))")


class HeldOpenError(InputError):
    """Windows replaces no file that a program holds open. All other files were written."""


def spare_of(path: Path) -> Path:
    """Where a file's new contents wait while it is held open."""
    return path.with_name(path.stem + SPARE + path.suffix)


def ensure_folder(folder: PathLike) -> Path:
    """Creates the folder and proves that it takes files, before any long work is done for it."""
    try:
        os.makedirs(folder, exist_ok=True)
        # Not tempfile, which on Windows answers a refusal by trying other names for hours.
        (probe := _draft_in(Path(folder))).touch(exist_ok=False)
        _discard(probe)
    except (OSError, ValueError) as error:
        raise _unwritable(folder, error) from None
    return Path(folder)


def write_atomic(path: PathLike, content: str | bytes) -> None:
    """Replaces the file in one step, so that a reader sees the old one or the new one."""
    _publish({Path(os.path.realpath(path)) if os.path.islink(path) else Path(path): content})


def write_together(folder: PathLike, files: Mapping[str, str | bytes]) -> None:
    """Writes every file in full before any replaces an older one, then renames them in order."""
    _publish({inside(folder, name): content for name, content in files.items()})


def csv_text(
    header: Sequence[str],
    rows: Iterable[Iterable[object]],
    metadata: Mapping[str, object] | None = None,
) -> str:
    """CSV with numbers at full precision, None as a blank, and `# key = value` lines on top."""
    comments = [printable(f"# {key} = {value}") for key, value in (metadata or {}).items()]
    lines = [_FORMULA_IN_COMMENT.sub(r"\1'", comment) for comment in comments]
    lines += [",".join(map(_cell, row)) for row in (header, *rows)]
    return "\n".join(lines) + "\n"


def _cell(value: object) -> str:
    if getattr(value, "shape", None) == ():
        value = value.item()  # type: ignore[attr-defined]
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Real):
        return repr(value)
    text = escape_formula(printable(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _publish(files: Mapping[Path, str | bytes]) -> None:
    drafts: dict[Path, Path] = {}
    path, held = Path(), []
    try:
        for path, content in files.items():
            if path.exists() and not path.is_file():
                raise FileExistsError("a folder or a device has that name")
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = drafts[path] = _draft_in(path.parent)
            if isinstance(content, str):
                content = content.encode(errors="backslashreplace")
            _write_draft(draft, content)
        for path, draft in drafts.items():
            if _replaced(draft, path):
                _discard(spare_of(path))
            else:
                held.append(_set_aside(draft, path))
    except (OSError, ValueError) as error:
        raise _unwritable(path, error) from None
    finally:
        for draft in drafts.values():
            _discard(draft)
    if held:
        raise HeldOpenError("\n".join(held))


def _draft_in(folder: Path) -> Path:
    return folder / f".{secrets.token_hex(8)}.part"


def _discard(path: Path) -> None:
    with contextlib.suppress(OSError, ValueError):
        path.unlink()


def _replaced(draft: Path, path: Path) -> bool:
    """False if another program keeps its hold on the file."""
    for pause in (*_PAUSES, 0):
        try:
            os.replace(draft, path)
            return True
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:
                raise
        time.sleep(pause)
    return False


def _set_aside(draft: Path, path: Path) -> str:
    """Keeps the draft beside the file, and gives the message for the user."""
    spare = spare_of(path)
    kept = f" Its new contents are in {printable(spare.name)}." if _replaced(draft, spare) else ""
    return held_open(path) + kept


def held_open(path: Path) -> str:
    return (
        f"{source_name(path)} is out of date: it is open in another program, such as Excel, or "
        "is read-only. Close it and run the command again."
    )


def _write_draft(draft: Path, content: bytes) -> None:
    # Not tempfile, whose files only their owner may read: a result gets the usual permissions.
    with open(draft, "xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _unwritable(path: PathLike, error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or error
    return InputError(f"{source_name(path)} cannot be written: {reason}")
