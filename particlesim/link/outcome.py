"""What one frame through the link leaves behind."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from analytic.aliases import Bits, Floats, Integers
from analytic.channel import Channel
from analytic.frame import Frame
from analytic.parameters import value_of
from particlesim.link.state import LinkState
from particlesim.receiver.interface import Detection


@dataclass(frozen=True, eq=False)
class Transmission:
    """One frame through a `Link`. `draw(transmission)` makes its timeline figure."""

    _state: LinkState
    _frame: Frame

    @property
    def symbols(self) -> Bits:
        """What was sent, shape (K,)."""
        return self._state.symbols

    @property
    def levels(self) -> Integers:
        """The molecules that a 1 did, or would have, released at each symbol; shape (K,)."""
        return self._state.levels

    @property
    def blocks(self) -> Integers:
        """The counts, shape (K, X)."""
        return self._state.blocks.astype(np.int64)

    @property
    def detection(self) -> Detection | None:
        """The receiver's output, if the link has a receiver."""
        return self._state.detection

    @cached_property
    def log(self) -> pd.DataFrame:
        """Every release, change, report and new level, in the order that they happened."""
        return self._state.log_table()

    @cached_property
    def timeline(self) -> pd.DataFrame:
        """One row per symbol: release, peak count, decision, and estimates beside the truth."""
        state, detection = self._state, self.detection
        table = pd.DataFrame(
            {
                "time": np.arange(self.symbols.size) * self._frame.symbol_interval,
                "sent": self.symbols,
                "release": self.levels * self.symbols,
                "peak_count": self.blocks.max(axis=1),
            }
        )
        if detection is not None:
            table["decided"] = np.asarray(detection.symbols, dtype=int)
            steps, channels = zip(*state.history, strict=True)
            for name, estimate in detection.estimates.items():
                table[name] = true_values(name, steps, channels, self._frame)
                table[f"{name}_estimate"] = estimate
                table[f"{name}_error"] = detection.errors.get(name, np.nan)
        return table


def true_values(
    name: str, starts: Sequence[int], channels: Sequence[Channel], frame: Frame
) -> Floats:
    """A parameter in the middle of each symbol, where `channels[i]` holds from `starts[i]`."""
    symbol_steps = frame.samples_per_symbol * frame.steps_per_sample(channels[0].dt)
    middles = np.arange(frame.symbol_count) * symbol_steps + symbol_steps // 2
    values = np.array([value_of(name, channel, frame) for channel in channels])
    return np.asarray(values[np.searchsorted(starts, middles, side="right") - 1])
