"""What commands print, and their checks of where they write.

Results go to standard output; progress and trouble to standard error.
"""

import collections
import contextlib
import datetime
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from rich.console import Console

from jaxsoil.errors import InputError, Notice
from jaxsoil.io.escaping import printable
from jaxsoil.io.paths import first_among
from jaxsoil.programs.notices import listening

console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

# Without a terminal, a line is printed this often.
LINE_SECONDS = 10
# What a program is for, by the part of the package that defines it.
_PROGRAMS = {
    "inversion": "the search",
    "solvers": "the search",
    "parallel": "the search",
    "uncertainty": "the intervals",
    "survey": "the survey's fit",
    "section": "the section's fit",
}


def say(text: str = "") -> None:
    """One line of a command's result."""
    print(printable(text), flush=True)


def warn(notice: Notice) -> None:
    _to_stderr(f"Warning ({notice.code}): {notice.message}", "yellow")


def complain(message: str) -> None:
    """An error, whose message may have several lines."""
    for line in f"Error: {message}".split("\n"):
        _to_stderr(line, "red")


@contextlib.contextmanager
def working(description: str, brief: bool = False) -> Iterator[Callable[[str], None]]:
    """Shows that long work goes on, and gives a function that names its next stage.

    Work that is usually `brief` shows on a terminal, but leaves no line in a log.
    """
    if not console.is_terminal:
        if not brief:
            _to_stderr(f"{description}...")
        with listening(lambda module: None) if brief else contextlib.nullcontext():
            yield lambda stage: _to_stderr(f"{stage}...")
        return
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    label = TextColumn("{task.description}", markup=False)
    with Progress(
        SpinnerColumn(), label, TimeElapsedColumn(), console=console, transient=True
    ) as bar:
        task = bar.add_task(printable(description), total=None)
        yield lambda stage: bar.update(task, description=printable(stage))


def announcing() -> contextlib.AbstractContextManager[None]:
    """Prints a line whenever this process begins to compile for another purpose."""
    last = None

    def announce(module: str) -> None:
        nonlocal last
        part = module.removeprefix("jaxsoil.").partition(".")[0]
        if (purpose := _PROGRAMS.get(part, "the predicted curves")) != last:
            _to_stderr(f"Compiling {purpose}...")
        last = purpose

    return listening(announce)


def _to_stderr(line: str, colour: str | None = None) -> None:
    console.print(printable(line), style=colour)


def check_output(output: Path) -> None:
    if output.is_dir() or not output.name or output.suffix.lower() == ".png":
        raise InputError(f"--output names a CSV file, such as curve.csv, not {printable(output)}")


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    if path := first_among(outputs, inputs):
        raise InputError(f"{path} is an input, and would be overwritten; choose another -o")


def list_left_out(left_out: Sequence[tuple[str, str]]) -> None:
    if left_out:
        say(f"Left out ({len(left_out)}):")
    for file, reason in left_out:
        say(f"  {file}: {reason}")


class Tally:
    """The pace is that of recent fits, so that compiling and skipped sites do not distort it."""

    def __init__(self, total: int, clock: Callable[[], float] = time.monotonic) -> None:
        self.total, self.clock = total, clock
        self.done = self.kept = self.failed = 0
        self.fits: collections.deque[float] = collections.deque(maxlen=10_000)

    def count(self, usable: bool, kept: bool) -> None:
        self.done += 1
        self.kept += usable and kept
        self.failed += not usable
        if usable and not kept:
            self.fits.append(self.clock())

    def __str__(self) -> str:
        parts = [f"{self.done:,} of {self.total:,} sites"]
        parts += [f"{self.kept:,} finished earlier"] * bool(self.kept)
        parts += [f"{self.failed:,} not fitted"] * bool(self.failed)
        if self.done == self.total:
            return ", ".join(parts)
        if len(self.fits) < 2 or self.fits[-1] - self.fits[0] < 1:
            return ", ".join(parts) + "; time remaining not yet known"
        pace = (self.fits[-1] - self.fits[0]) / (len(self.fits) - 1)
        left = datetime.timedelta(seconds=round(pace * (self.total - self.done)))
        return ", ".join(parts) + f"; about {left} remaining"


@contextlib.contextmanager
def showing(tally: Tally) -> Iterator[Callable[[], None]]:
    """Gives a function to call when the tally has changed."""
    if console.is_terminal:
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        columns = (BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}"))
        with Progress(*columns, console=console, transient=True, refresh_per_second=2) as bar:
            task = bar.add_task(str(tally), total=tally.total)
            yield lambda: bar.update(task, completed=tally.done, description=str(tally))
        return
    due = time.monotonic() + LINE_SECONDS

    def show() -> None:
        nonlocal due
        if time.monotonic() >= due or tally.done == tally.total:
            console.print(str(tally))
            due = time.monotonic() + LINE_SECONDS

    yield show
