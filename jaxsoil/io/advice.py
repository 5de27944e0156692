"""A message advises a reading option only where the user can set it."""

import contextlib
import contextvars
from collections.abc import Collection, Iterator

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
