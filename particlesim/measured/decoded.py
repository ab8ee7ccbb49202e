"""What the decoder returns."""

from dataclasses import dataclass

import pandas as pd

from analytic.aliases import Bits, Floats


@dataclass(frozen=True, eq=False)
class Decoding:
    """The symbols found in a trace.

    Attributes:
        symbols: 0 or 1, pilots included, shape (K,).
        pilots: How many of them were given.
        starts: When each symbol starts at the sensor, in s, shape (K,). The travel time cannot
            be told from a late start, so it is part of these times.
        table: The samples within the frame: `time` in s, `signal`, and the `fit` to it that
            follows from the symbols.
        notes: Warnings, such as a fit too poor to trust the symbols.
    """

    symbols: Bits
    pilots: int
    starts: Floats
    table: pd.DataFrame
    notes: tuple[str, ...] = ()
