"""What one frame through the link leaves behind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from analytic.aliases import Bits, Floats, Integers
from analytic.frame import Frame
from analytic.geometry.grid import Grid
from analytic.inputs.fields import settle
from analytic.parameters import value_of
from analytic.setup import Setup
from analytic.timeline import parameter_of
from particlesim.link.forwarding import Forwarded
from particlesim.receiver.interface import Detection

Entry = tuple[int, str, str, Mapping[str, float]]  # step, agent, event, values


@dataclass(frozen=True, eq=False, repr=False)
class Transmission:
    """One frame through a `Link`. `draw(transmission)` makes its timeline figure.

    Attributes:
        symbols: What was sent, shape (K,).
        levels: The release size N_tx at each symbol, whatever was sent; shape (K,).
        blocks: The counts, shape (K + guard, X), with axes for several sensors and species.
        detection: The receiver's output, if the link has a receiver.
        transmitters: The same for each transmitter; the fields above are the first's.
        relays: For each, the `symbols` that it decided on, or None if it amplifies; and the
            molecules that it `released`, shape (K, slots, species).
    """

    symbols: Bits
    levels: Integers
    blocks: Integers
    detection: Detection | None
    _setup: Setup  # with this transmitter alone
    _history: list[tuple[int, Grid]]
    _entries: list[Entry]
    transmitters: tuple["Transmission", ...] = ()
    _number: int | None = None  # among several transmitters
    relays: tuple[Forwarded, ...] = ()

    def __post_init__(self) -> None:
        if len(self.transmitters) > 1:
            numbered = (replace(each, _number=n) for n, each in enumerate(self.transmitters))
            settle(self, transmitters=tuple(numbered), _number=0)

    def __repr__(self) -> str:
        several = len(self.transmitters) > 1
        whose = f", by the first of {len(self.transmitters)} transmitters" * several
        table = self.timeline.to_string(max_rows=6)
        return f"Transmission of {self.symbols.size:,} symbols{whose}\n{table}"

    def _repr_html_(self) -> str:
        return str(self.timeline.to_html(max_rows=10))

    @cached_property
    def log(self) -> pd.DataFrame:
        """Every release, change, report and new level, in the order that they happened."""
        rows = [
            (step * self._setup.grid.dt, agent, event, name, float(value))
            for step, agent, event, values in self._entries
            for name, value in values.items()
        ]
        return pd.DataFrame(rows, columns=["time", "agent", "event", "name", "value"])

    @cached_property
    def timeline(self) -> pd.DataFrame:
        """One row per symbol: release, peak count, decision, estimates, and the truth.

        Among several transmitters, `transmitter` says whose it is; the count is of all of them.
        """
        detection, count = self.detection, self.symbols.size
        releases = np.rint(self.levels[:, None, None] * self._frame.shares[self.symbols])
        table = pd.DataFrame(
            {
                "time": np.arange(count) * self._frame.symbol_interval + self._setup.starts[0],
                "sent": self.symbols,
                "release": releases.sum(axis=(1, 2), dtype=np.int64),
                "peak_count": self._own_blocks().reshape(count, -1).max(axis=1),
            }
        )
        steps, grids = zip(*self._history, strict=True)
        if detection is not None:
            table["decided"] = np.asarray(detection.symbols, dtype=int)[: self.symbols.size]
            for name, estimate in detection.estimates.items():
                table[name] = true_values(name, steps, grids, self._setup)
                table[f"{name}_estimate"] = estimate
                table[f"{name}_error"] = detection.errors.get(name, np.nan)
        changed = (key for _, _, event, keys in self._entries if event == "change" for key in keys)
        for name in dict.fromkeys(map(parameter_of, changed)):
            if len({value_of(name, grid.channel, self._frame) for grid in grids}) > 1:
                table[name] = true_values(name, steps, grids, self._setup)
        return table if self._number is None else table.assign(transmitter=self._number)

    @property
    def _frame(self) -> Frame:
        return self._setup.frame

    def _own_blocks(self) -> Integers:
        """Those in which its symbols begin."""
        first = self._setup.responses[0].first_block
        return self.blocks[first : first + self.symbols.size]


def true_values(name: str, starts: Sequence[int], grids: Sequence[Grid], alone: Setup) -> Floats:
    """A parameter in the middle of each symbol, where `grids[i]` holds from step `starts[i]`."""
    frame = alone.frame
    symbol_steps = frame.samples_per_symbol * frame.steps_per_sample(alone.grid.dt)
    middles = alone.slot_steps(0)[0] + np.arange(frame.symbol_count) * symbol_steps
    values = np.array([value_of(name, grid.channel, frame) for grid in grids])
    return np.asarray(values[np.searchsorted(starts, middles + symbol_steps // 2, "right") - 1])
