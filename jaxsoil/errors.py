"""What jaxsoil tells its user when input is bad or a result needs care."""

import contextlib
import contextvars
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple


class InputError(ValueError):
    """Bad input. The message names the file, field or layer at fault, and is safe to show.

    It is a `ValueError`. Under `jit` or a derivative the values cannot be checked, so an impossible
    ground gives NaN instead.
    """


class MissingReaderError(Exception):
    """obspy is not installed. Not an InputError, which would be taken for one bad file."""


class WorkerLostError(RuntimeError):
    """A worker died while it held this work."""


class Notice(NamedTuple):
    """A warning that travels with a result.

    Attributes
    ----------
    code : str
        A short name, such as "on-bound", that stays the same between releases. Programs should test
        this and not the message.
    message : str
        What happened, in a sentence for a person.
    """

    code: str
    message: str


@contextlib.contextmanager
def within(place: str) -> Iterator[None]:
    """Puts `place` before the message of any InputError that does not begin with it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{place}:", f"{place},", f"{place} ")):
            raise
        raise InputError(f"{place}: {error}") from None


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


# A message advises an option for reading a file only where the user can set it.
_offered = contextvars.ContextVar[tuple[Collection[str] | None, str]]("offered", default=(None, ""))


@contextlib.contextmanager
def offering(options: Collection[str] | None, place: str = "") -> Iterator[None]:
    """Names the options that reach the files read inside, and where they are set. None is all."""
    token = _offered.set((options, place))
    try:
        yield
    finally:
        _offered.reset(token)


def advice(option: str, words: str, otherwise: str = "") -> str:
    """`words`, which advise the option, if it is on offer."""
    options, place = _offered.get()
    if options is not None and option not in options:
        return otherwise
    return words.replace("` option", f"` option {place}") if place else words
