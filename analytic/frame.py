"""The transmitted frame and its sampling."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from analytic.aliases import Bits, Seconds, Seed
from analytic.chain import MAX_MOLECULES, Releases
from analytic.checks import InputError, bits, generator, multiple, real, settle, spell, whole

MAX_SAMPLES = 50_000_000  # in one frame
MAX_STEPS_PER_SAMPLE = 1_000_000_000


@dataclass(frozen=True, kw_only=True)
class Frame:
    """On-off keying: a 1 releases `molecules` at the start of its symbol, a 0 none.

    The receiver samples X = symbol_interval / sampling_interval times a symbol, the last time
    at the symbol's end. With a `release_duration`, each molecule leaves at a uniformly random
    time within it. Every default is the paper's.

    >>> Frame().samples_per_symbol, Frame().steps_per_sample(0.8e-3)
    (5, 3000)
    """

    symbol_interval: Seconds = 12.0
    sampling_interval: Seconds = 2.4
    pilots: tuple[int, ...] = (1, 1)
    data_symbols: int = 1000
    molecules: int = 2400
    release_duration: Seconds = 0.0

    def __post_init__(self) -> None:
        settle(
            self,
            symbol_interval=real("frame.symbol_interval", self.symbol_interval, positive=True),
            sampling_interval=real(
                "frame.sampling_interval", self.sampling_interval, positive=True
            ),
            pilots=tuple(bits("frame.pilots", self.pilots).tolist()),
            data_symbols=whole("frame.data_symbols", self.data_symbols, 0, MAX_SAMPLES),
            molecules=whole("frame.molecules", self.molecules, 1, MAX_MOLECULES),
            release_duration=real("frame.release_duration", self.release_duration),
        )
        if self.release_duration > self.symbol_interval * (1 + 1e-12):
            raise InputError("frame.release_duration is longer than a symbol. Shorten it.")
        if self.symbol_count == 0:
            raise InputError("frame.data_symbols is 0 and there are no pilots. Add one or other.")
        if self.symbol_count * self.samples_per_symbol > MAX_SAMPLES:
            raise InputError(
                f"frame.data_symbols and frame.sampling_interval give over {MAX_SAMPLES:,} "
                "samples a frame, the limit. Use shorter frames and more trials."
            )

    @property
    def symbol_count(self) -> int:
        """K, pilots included."""
        return len(self.pilots) + self.data_symbols

    @property
    def samples_per_symbol(self) -> int:
        """X = T_b / T_s."""
        long, short = self.symbol_interval, self.sampling_interval
        return _divide("frame.symbol_interval", long, "frame.sampling_interval", short)

    def steps_per_sample(self, dt: float) -> int:
        """M = T_s / Δt, for a time step `dt` in s."""
        steps = _divide("frame.sampling_interval", self.sampling_interval, "channel.dt", dt)
        if steps > MAX_STEPS_PER_SAMPLE:
            raise InputError(
                f"channel.dt gives over {MAX_STEPS_PER_SAMPLE:,} steps a sample, the limit. "
                "Use a larger dt."
            )
        return steps

    def release_steps(self, dt: float) -> int:
        """The steps that a release is spread over."""
        if not self.release_duration:
            return 1
        return _divide("frame.release_duration", self.release_duration, "channel.dt", dt)

    def random_symbols(self, seed: Seed = None) -> Bits:
        """The pilots followed by independent, fair data bits, shape (K,)."""
        data = generator(seed).random(self.data_symbols) < 0.5
        return np.concatenate([np.array(self.pilots, dtype=np.uint8), data])

    def releases(self, symbols: Bits, dt: float) -> Releases:
        """The release schedule u_k of the 0/1 sequence `symbols`, one entry a symbol."""
        symbols = bits("symbols", symbols)
        symbol_steps = self.samples_per_symbol * self.steps_per_sample(dt)
        counts = self.molecules * symbols.astype(np.int64)
        steps = symbol_steps * np.arange(symbols.size)
        return Releases(steps=steps, counts=counts, spread=self.release_steps(dt))


def _divide(long_key: str, long: float, short_key: str, short: float) -> int:
    count = multiple(long, short)
    if not count:
        nearest = max(short, long - math.remainder(long, short))
        raise InputError(
            f"{long_key} = {spell(long, 's')} is not a whole multiple of {short_key} = "
            f"{spell(short, 's')}. Use {spell(nearest, 's')}, or a {short_key} that divides it."
        )
    return count
