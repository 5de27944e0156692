"""The record that loading keeps: what was read, what was assumed, and what looked doubtful."""

import dataclasses
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxsoil.errors import InputError, Notice
from jaxsoil.io.text import PathLike, source_name

# These readers' notices tell of an ordinary reading, so they are assumptions and not warnings.
_ROUTINE = {
    "curve-assumed",
    "unit-assumed",
    "no-pick",
    "title-used",
    "bounds-as-sigma",
}


@dataclasses.dataclass
class Provenance:
    """Files are named from `folder`, so that a result does not depend on where its inputs lie."""

    folder: Path
    notices: list[Notice] = dataclasses.field(default_factory=list)
    assumptions: list[str] = dataclasses.field(default_factory=list)
    defaults: dict[str, Any] = dataclasses.field(default_factory=dict)
    hashes: dict[str, str | None] = dataclasses.field(default_factory=dict)

    def name_of(self, path: PathLike) -> str:
        try:
            return Path(os.path.relpath(path, self.folder)).as_posix()
        except ValueError:  # on another drive
            return Path(path).as_posix()

    def warn(self, code: str, message: str) -> None:
        if Notice(code, message) not in self.notices:
            self.notices.append(Notice(code, message))

    def assume(self, sentence: str) -> None:
        if sentence not in self.assumptions:
            self.assumptions.append(sentence)

    def pass_on(self, notices: Iterable[Notice], path: PathLike) -> None:
        """A reader's notices about the file at `path`."""
        for code, message in notices:
            message = message.replace(source_name(path), self.name_of(path))
            if code in _ROUTINE:
                self.assume(message)
            else:
                self.warn(code, message)

    def add_input(self, path: PathLike) -> None:
        digest = None
        # A pipe cannot be read a second time.
        if os.path.isfile(path):
            try:
                with open(path, "rb") as file:
                    digest = hashlib.file_digest(file, "sha256").hexdigest()
            except OSError as error:
                raise InputError(f"{source_name(path)} cannot be read: {error.strerror}") from None
        self.hashes[self.name_of(path)] = digest
