"""What the disks of Windows and macOS do, simulated."""

import contextlib
import os
from pathlib import Path

import pytest

from jaxsoil.io import writing


@contextlib.contextmanager
def held_open(*paths):
    """As with a file that Excel has open on Windows, nothing may replace or remove these."""

    def refusing(function):
        def call(*names, **options):
            if any(Path(name) in paths for name in names):
                raise PermissionError(13, "Access is denied")
            return function(*names, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "_PAUSES", (0,))
        for name in ("replace", "unlink"):
            patch.setattr(os, name, refusing(getattr(os, name)))
        yield


def ignore_case(monkeypatch):
    """Makes `os.stat` find a name in any letter case."""
    stat = os.stat

    def on_disk(path):
        folder, name = os.path.split(path)
        if not name or os.path.lexists(path):
            return path
        folder = on_disk(folder)
        own = (one for one in os.listdir(folder) if one.lower() == name.lower())
        return os.path.join(folder, next(own, name))

    monkeypatch.setattr(os, "stat", lambda path, **options: stat(on_disk(os.path.abspath(path))))
