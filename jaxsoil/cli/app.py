"""The commands, and how their outcomes become an exit status."""

import atexit
import errno
import gc
import inspect
import io
import os
import sys
from collections.abc import Collection, Sequence

import cyclopts

from jaxsoil import __version__
from jaxsoil.cli.batch import batch
from jaxsoil.cli.cache import enable_compilation_cache
from jaxsoil.cli.compare import compare
from jaxsoil.cli.demo import demo
from jaxsoil.cli.export import export
from jaxsoil.cli.forward import convert, forward
from jaxsoil.cli.hv import hv
from jaxsoil.cli.invert import invert, report
from jaxsoil.cli.pick import pick
from jaxsoil.cli.records import ratio, survey
from jaxsoil.cli.section import section
from jaxsoil.cli.terminal import announcing, complain
from jaxsoil.cli.wildcards import expand_wildcards, from_home
from jaxsoil.errors import InputError, offering

BAD_INPUT = 2
INTERRUPTED = 130
COMMANDS = (
    demo, invert, batch, section, forward, pick, ratio, hv, survey, report, compare, export, convert
)  # fmt: skip


app = cyclopts.App(
    name="jaxsoil",
    help="Layered soil profiles from borehole records, surface waves, a shaker or microtremors.",
    help_epilogue="Exit status: 0 done, 1 no usable solution, 2 bad input.",
    version=__version__,
    default_parameter=cyclopts.Parameter(negative_iterable=(), negative_none=()),
)


for position, command in enumerate(COMMANDS):
    app.command(command, sort_key=position)


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit status."""
    if arguments is None:
        _collect_garbage_rarely()
    _print_any_letter()
    tokens = list(map(from_home, sys.argv[1:] if arguments is None else arguments))
    try:
        command, bound, _ = app.parse_args(tokens, exit_on_error=False, print_error=False)
        expand_wildcards(bound)
        enable_compilation_cache()
        with announcing(), offering(_reading_options(bound)):
            return command(*bound.args, **bound.kwargs) or 0
    except (cyclopts.CycloptsError, InputError) as error:
        complain(str(error))
        return BAD_INPUT
    except OSError as error:
        if not _is_closed_pipe(error):
            raise
        # The reader, such as `head`, has had enough. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        complain("interrupted")
        return INTERRUPTED


def _reading_options(bound: inspect.BoundArguments) -> Collection[str] | None:
    """The options that a command's messages may advise: all if it has those flags, else none."""
    return None if bound.signature.parameters.keys() & {"reading", "options"} else ()


def _print_any_letter() -> None:
    """A console or a pipe with a narrow code page must not end a run over a site's name."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _is_closed_pipe(error: OSError) -> bool:
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return on_windows or isinstance(error, BrokenPipeError)


def _collect_garbage_rarely() -> None:
    """JAX makes many lasting objects, which Python would sweep again and again, and at exit."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
