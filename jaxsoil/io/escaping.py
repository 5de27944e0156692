"""Users' text, such as a site's name, escaped for a terminal, a plot, a path or a cell."""

import hashlib
import os
import re
from pathlib import Path

from jaxsoil.errors import InputError

# Control codes, line separators, direction overrides and the surrogates of undecodable names.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_WINDOWS_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|(com|lpt)[\d¹²³]|con(in|out)\$) *(\.|$)")
_FORMULA = re.compile(r"'*\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|'*[\t\r]")
_NAME_BYTES = 120


def printable(text: object) -> str:
    """One line that cannot steer a terminal: control characters are spelled out as escapes."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def quoted(text: object, length: int = 40) -> str:
    """A short, printable quotation for a message."""
    whole = str(text)
    return f"'{printable(whole[:length])}{'...' if len(whole) > length else ''}'"


def plot_label(text: object) -> str:
    """Text that Matplotlib draws as it is, not as mathematics."""
    return printable(text).replace("$", r"\$")


def file_name(text: str) -> str:
    """One path component that is valid on every system. Different texts give different names."""
    name = re.sub(r'[<>:"/\\|?*]', "_", _UNPRINTABLE.sub("_", text))
    name = name.encode()[:_NAME_BYTES].decode(errors="ignore").strip(". ")
    if name and name == text and not _WINDOWS_DEVICE.match(name):
        return name
    digest = hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:8]
    return f"{'_' if _WINDOWS_DEVICE.match(name) else ''}{name or 'unnamed'}-{digest}"


def inside(folder: str | os.PathLike[str], relative: str | os.PathLike[str]) -> Path:
    """`folder / relative`, refused if it leads out of the folder, through links or otherwise."""
    path = Path(folder, relative)
    if "\0" in str(path) or Path(os.path.realpath(folder)) not in (
        Path(os.path.realpath(path)).parents
    ):
        raise InputError(f"{quoted(relative, 200)} does not lie inside {printable(folder)}")
    return path


def escape_formula(text: str) -> str:
    """A cell that a spreadsheet shows as text, where it would have run it as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unescape_formula(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell, 1) else cell
