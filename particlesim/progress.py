"""Say what is going on, so that nothing is silent for more than a few seconds."""

import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from analytic.numerics.jit import is_compiling

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_LOG_INTERVAL = 3.0  # s between lines, where standard error is not a terminal


@dataclass(eq=False)
class Stage:
    name: str
    total: int | None
    began: float
    done: int = 0
    resumed: int = 0  # of `done`, what took no time now

    def __str__(self) -> str:
        elapsed, gained = time.monotonic() - self.began, self.done - self.resumed
        count = f": {self.done:,} of {self.total:,}" if (self.total or 0) > 1 else ""
        pace = f"{elapsed:.0f} s"
        if self.total and gained:
            pace += f", about {elapsed * (self.total - self.done) / gained:,.0f} s to go"
        doing = "; compiling, on the first run only" if is_compiling() else ""
        return f"{self.name}{count} ({pace}{doing})"


@dataclass
class _Display:
    stages: list[Stage] = field(default_factory=list)
    last_line: float = field(default_factory=time.monotonic)


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def showing(is_wanted: bool = True) -> Iterator[None]:
    """Show the stages within on standard error."""
    token = _display.set(_display.get() or (_Display() if is_wanted else None))
    try:
        yield
    finally:
        _display.reset(token)


def is_showing() -> bool:
    return _display.get() is not None


def say(line: str) -> None:
    """A line that stays, above the stages."""
    print(line, file=sys.stderr, flush=True)


@contextmanager
def stage(name: str, total: int | None = None) -> Iterator[Stage]:
    """Stages nest, and the innermost is shown. Count progress in its `done`."""
    own, display = Stage(name, total, time.monotonic()), _display.get()
    with ExitStack() as stack:
        if display:
            display.stages.append(own)
            stack.callback(display.stages.remove, own)
            if len(display.stages) == 1:
                stack.enter_context(
                    _redrawn(display.stages) if sys.stderr.isatty() else _logged(display)
                )
        yield own


def counted(name: str, items: Collection[Item], work: Callable[[Item], Outcome]) -> list[Outcome]:
    """`work` on each item, as one stage."""
    outcomes = []
    with stage(name, len(items)) as progress:
        for item in items:
            outcomes.append(work(item))
            progress.done += 1
    return outcomes


def _redrawn(stages: list[Stage]) -> Live:
    def line() -> Table:
        now, row = stages[-1], Table.grid(padding=(0, 1))
        row.add_row(ProgressBar(now.total, now.done, width=20), str(now))
        return row

    console = Console(stderr=True)
    return Live(get_renderable=line, console=console, transient=True, redirect_stdout=False)


@contextmanager
def _logged(display: _Display) -> Iterator[None]:
    stop = threading.Event()

    def report() -> None:
        while not stop.wait(display.last_line + _LOG_INTERVAL - time.monotonic()):
            print(display.stages[-1], file=sys.stderr, flush=True)
            display.last_line = time.monotonic()

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
