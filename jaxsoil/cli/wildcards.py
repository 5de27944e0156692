"""What the shells of Windows leave to the program: wildcards, and ~ for the home folder."""

import inspect
import os
from pathlib import Path

from jaxsoil.errors import InputError
from jaxsoil.io.paths import matching
from jaxsoil.io.text import source_name


def from_home(token: str) -> str:
    return os.path.expanduser(token) if token.startswith(("~/", "~\\")) else token


def expand_wildcards(bound: inspect.BoundArguments) -> None:
    """Replaces each pattern among a command's inputs by the files that it matches."""
    for name, value in bound.arguments.items():
        kind = bound.signature.parameters[name].kind
        if kind is inspect.Parameter.VAR_POSITIONAL:
            bound.arguments[name] = tuple(file for path in value for file in _files(path))
        elif kind is inspect.Parameter.POSITIONAL_ONLY and isinstance(value, Path):
            bound.arguments[name], *others = _files(value)
            if others:
                raise InputError(
                    f"{source_name(value)} matches {len(others) + 1:,} files, "
                    "but this command takes one"
                )


def _files(path: Path) -> list[Path]:
    pattern = os.fspath(path)
    found = matching(pattern) if set(pattern) & set("*?[") else []
    if not found and set(pattern) & set("*?"):
        raise InputError(f"no file matches {source_name(path)}")
    return found or [path]
