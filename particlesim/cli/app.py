"""The `particlesim` command.

Each command imports its numerical code only after checking its arguments, so that `--help`
and a mistake in a scenario wait for neither Numba nor Matplotlib.
"""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Annotated, Any, NoReturn

import typer

from analytic.inputs.errors import InputError, InputWarning
from particlesim.cli import measuring, simulating
from particlesim.cli.arguments import WARNED
from particlesim.progress import showing

app = typer.Typer(
    help="Simulate molecular sensing and communication with exact particle engines.",
    no_args_is_help=True,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    pretty_exceptions_enable=False,
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"particlesim {version('particlesim')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


app.add_typer(simulating.commands)
app.add_typer(measuring.commands)


def main() -> None:
    """Exit status 2 is bad input, 1 a failure, and 130 an interruption."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]  # legacy consoles lack µ
    # A notebook passes on its own backend, which may not be installed here.
    os.environ["MPLBACKEND"] = "agg"
    # Libraries make a million lasting objects as they load; garbage collection need not scan them.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        with showing(), _printed_warnings():
            app(prog_name="particlesim")
    except InputError as error:
        _fail(str(error), 2)
    except MemoryError:
        _fail("Out of memory. Use fewer molecules, states, symbols or workers.", 1)
    except OSError as error:
        _fail(f"{error}. Fix that; the same command then resumes.", 1)
    except SystemExit as stop:
        if stop.code == 130:
            print("Interrupted. The same command resumes.", file=sys.stderr, flush=True)
            os._exit(130)  # a kernel cannot be interrupted, and its batch is of no use now
        raise


@contextmanager
def _printed_warnings() -> Iterator[None]:
    """Print each `InputWarning` once, as a plain line on standard error."""
    WARNED.clear()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if category is not InputWarning:
            show_other(message, category, *where, **more)
        elif str(message) not in WARNED:
            WARNED.add(str(message))
            print(f"Warning: {message}", file=sys.stderr, flush=True)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


def _fail(message: str, status: int) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(status)
