"""The transmitted frame and its sampling."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analytic.aliases import Bits, Floats, Integers, Seconds, Seed
from analytic.alphabet import (
    Alphabet,
    Species,
    checked_alphabet,
    checked_modulation,
    checked_order,
    checked_species,
    shares_of,
    symbols_of,
)
from analytic.chain import MAX_MOLECULES, MAX_STEPS_PER_SAMPLE, Releases
from analytic.geometry.rounding import common_divisor, divisor, tidy
from analytic.inputs.checks import generator, multiple, positive, real, spell
from analytic.inputs.diagnostics import Diagnostic, Subject, bad_time_step
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import AUTO, DefaultNumber, between, is_default, settle, settle_fields
from analytic.inputs.units import measure

MAX_SAMPLES = 50_000_000  # in one frame
_PAPER_SAMPLES = 5


class ChosenInterval(DefaultNumber):
    """A sampling interval given as "auto"."""


@dataclass(frozen=True, kw_only=True)
class Frame:
    """What is sent, and how it is sampled. By default a 1 releases `molecules`, and a 0 none.

    The receiver samples X = symbol_interval / sampling_interval times a symbol, the last time
    at the symbol's end. With a `release_duration`, each molecule leaves at a uniformly random
    time within it. Every default is the paper's; where its sampling interval does not divide the
    symbol, X is 5, or as many as the pulse needs in a `Scenario`.

    `guard_symbols` are silent symbols after the data, during which the receiver still samples:
    blocks then have that many more rows than there are symbols. Left out, `run`, `validate`
    and `record` add as many as a built-in receiver needs.

    With the `modulation` "csk", symbol a of `order` M releases a / (M − 1) of `molecules`; with
    "ppm", all of them at a / M of the symbol; with "mosk", all of them, of `species` a. Or give
    any `alphabet`: shares of `molecules`, as [symbol][slot], the slots dividing the symbol evenly.
    Each release is rounded to whole molecules.

    >>> Frame(modulation="csk", order=4).table.ravel().tolist()
    [0, 800, 1600, 2400]
    >>> Frame().samples_per_symbol, Frame().steps_per_sample(0.8e-3)
    (5, 3000)
    """

    symbol_interval: Seconds = 12.0
    sampling_interval: Seconds = DefaultNumber(2.4)
    pilots: tuple[int, ...] = (1, 1)
    data_symbols: int = 1000
    molecules: int = 2400
    release_duration: Seconds = 0.0
    guard_symbols: int | None = None
    modulation: str = "ook"
    order: int | None = None
    alphabet: Alphabet = ()
    species: tuple[Species, ...] = ()

    def __post_init__(self) -> None:
        if isinstance(self.sampling_interval, str) and self.sampling_interval == AUTO:
            settle(self, sampling_interval=ChosenInterval())
        settle_fields(
            self,
            "frame",
            symbol_interval=positive,
            sampling_interval=positive,
            data_symbols=between(0, MAX_SAMPLES),
            molecules=between(1, MAX_MOLECULES),
            release_duration=real,
            guard_symbols=between(0, MAX_SAMPLES),
            modulation=checked_modulation,
            order=checked_order,
            alphabet=checked_alphabet,
            species=checked_species,
        )
        if self.molecules * self.shares.max() > MAX_MOLECULES:
            cause = "{frame.alphabet} releases over {most:,} molecules."
            raise refusal(cause, advice="Use fewer.", most=MAX_MOLECULES)
        pilots = self._checked_pilots()
        settle(self, pilots=tuple(pilots.tolist()))
        if is_default(self.sampling_interval):
            kind, usual = type(self.sampling_interval), Frame.sampling_interval
            count = multiple(self.symbol_interval, usual)
            if kind is ChosenInterval or not count or count * self.block_count > MAX_SAMPLES:
                usual = kind(tidy(self.symbol_interval / _PAPER_SAMPLES))
            settle(self, sampling_interval=usual)
        if self.release_duration > self.symbol_interval * (1 + 1e-12):
            fix = {"frame.release_duration": spell(self.symbol_interval, "s")}
            raise refusal("{frame.release_duration} is longer than a symbol.", fix=fix)
        if self.symbol_count == 0:
            raise refusal(
                "{frame.data_symbols} is 0 and there are no pilots.", advice="Add one or other."
            )
        if self.block_count * self.samples_per_symbol > MAX_SAMPLES:
            raise refusal(
                "{frame.data_symbols} and {frame.sampling_interval} give over {most:,} "
                "samples a frame, the limit.",
                advice="Use shorter frames and more trials.",
                most=MAX_SAMPLES,
            )

    def _checked_pilots(self) -> Bits:
        try:
            return symbols_of("frame.pilots", self.pilots, len(self.shares))
        except InputError as error:
            if self.modulation == "ook":
                raise
            problem = error.diagnostic.with_advice("{frame.order} is {m}.", m=len(self.shares))
            raise InputError(problem) from None

    @property
    def shares(self) -> Floats:
        """The share of `molecules` that each symbol releases, shape (M, slots, species)."""
        return _tables(self.molecules, self.modulation, self.order, self.alphabet)[0]

    @property
    def table(self) -> Integers:
        """The molecules that each symbol releases, shape (M, slots, species)."""
        return _tables(self.molecules, self.modulation, self.order, self.alphabet)[1]

    @property
    def is_on_off(self) -> bool:
        shares = self.shares
        return shares.shape == (2, 1, 1) and shares.ravel().tolist() == [0, 1] and not self.species

    @property
    def data_bits(self) -> int:
        return self.data_symbols * (len(self.shares).bit_length() - 1)

    @property
    def block_shape(self) -> tuple[int, ...]:
        """One sensor's (K + guard, X), with a last axis where there are several species."""
        species = self.shares.shape[2]
        return self.block_count, self.samples_per_symbol, *[species] * (species > 1)

    @property
    def symbol_count(self) -> int:
        """K, pilots included."""
        return len(self.pilots) + self.data_symbols

    @property
    def block_count(self) -> int:
        """The symbols in the observation window: K and the guard."""
        return self.symbol_count + (self.guard_symbols or 0)

    @property
    def samples_per_symbol(self) -> int:
        """X = T_b / T_s."""
        symbol, sampling = self.symbol_interval, self.sampling_interval
        if not (count := multiple(symbol, sampling)):
            longest = sampling if 2 * sampling < symbol else symbol / _PAPER_SAMPLES
            raise refusal(
                "{frame.symbol_interval} = {symbol} is not a whole multiple of "
                "{frame.sampling_interval} = {sampling}.",
                fix={"frame.sampling_interval": spell_interval(symbol, longest)},
                symbol=spell(symbol, "s"),
                sampling=spell(sampling, "s"),
            )
        return count

    def steps_per_sample(self, dt: float) -> int:
        """M = T_s / Δt, for a time step `dt` in s."""
        dt = measure("dt", dt, "s", positive=True)
        steps = steps_in("frame.sampling_interval", self.sampling_interval, dt)
        if steps > MAX_STEPS_PER_SAMPLE:
            raise refusal(
                "{channel.dt} gives over {most:,} steps a sample, the limit.",
                advice="Use a larger dt, or a shorter {frame.sampling_interval}.",
                most=MAX_STEPS_PER_SAMPLE,
            )
        return steps

    def samples_in(self, key: str, seconds: float) -> int:
        """`seconds` in sampling intervals. Raises, and names `key`, unless that is whole."""
        interval = self.sampling_interval
        if seconds > MAX_SAMPLES * interval:
            cause = "{key} is over {most:,} samples."
            raise refusal(cause, key=key, most=MAX_SAMPLES, advice="Give a shorter time.")
        if (samples := multiple(seconds, interval)) is None:
            raise refusal(
                "{key} is {given}, which is no multiple of {frame.sampling_interval}, {interval}.",
                key=key,
                given=spell(seconds, "s"),
                interval=spell(interval, "s"),
                fix={key: spell(round(seconds / interval) * interval, "s")},
            )
        return samples

    def release_steps(self, dt: float) -> int:
        """The steps that a release is spread over."""
        if not self.release_duration:
            return 1
        duration, dt = self.release_duration, measure("dt", dt, "s", positive=True)
        if not multiple(duration, dt) and not isinstance(self.sampling_interval, str):
            _require_common_step(self.sampling_interval, duration)
        return steps_in("frame.release_duration", duration, dt)

    def slot_steps(self, dt: float) -> Integers:
        """The step of each slot's release in the first symbol."""
        if (slots := self.shares.shape[1]) == 1:
            return np.zeros(1, dtype=np.int64)
        spacing = steps_in(Diagnostic("A slot of the symbol"), self.symbol_interval / slots, dt)
        return spacing * np.arange(slots)

    def random_symbols(self, seed: Seed = None) -> Bits:
        """The pilots followed by independent, equally likely data symbols, shape (K,)."""
        order = len(self.shares)
        data = order - 1 - (order * generator(seed).random(self.data_symbols)).astype(np.uint8)
        return np.concatenate([np.array(self.pilots, dtype=np.uint8), data])

    def releases(self, symbols: ArrayLike, dt: float) -> Releases:
        """The release schedule u_k of `symbols`, one entry for each slot; all species together."""
        counts = self.table.sum(axis=2)[symbols_of("symbols", symbols, len(self.shares))]
        steps = self.release_schedule(len(counts), dt)
        return Releases(steps=steps, counts=counts.ravel(), spread=self.release_steps(dt))

    def release_schedule(self, symbols: int, dt: float) -> Integers:
        """The step of every slot of so many symbols."""
        symbol_steps = self.samples_per_symbol * self.steps_per_sample(dt)
        return np.add.outer(symbol_steps * np.arange(symbols), self.slot_steps(dt)).ravel()


# Not cached on the frame, since `vars(frame)` must hold its fields alone.
@lru_cache(maxsize=256)
def _tables(
    molecules: int, modulation: str, order: int | None, alphabet: Alphabet
) -> tuple[Floats, Integers]:
    shares = shares_of(modulation, order, alphabet)
    table = np.rint(np.minimum(molecules * shares, 2.0**62)).astype(np.int64)
    table.flags.writeable = False
    return shares, table


def later_symbols(frame: Frame, offset: int) -> int:
    """P, the symbols that begin before a window closes which opens `offset` samples late."""
    return math.ceil(offset / frame.samples_per_symbol)


def slot_of_samples(frame: Frame) -> Integers:
    """For each of a symbol's X samples, the slot in which it is taken, or at whose end."""
    slots, width = frame.shares.shape[1], frame.samples_per_symbol
    return np.asarray(-(-np.arange(1, width + 1) * slots // width) - 1)


def without_single_axes(counts: NDArray[Any]) -> NDArray[Any]:
    """From (blocks, X, sensors, species) to blocks as users hold them."""
    return counts.reshape(*counts.shape[:2], *(size for size in counts.shape[2:] if size > 1))


def released_by(frame: Frame, symbols: ArrayLike) -> Integers:
    """The molecules of `symbols` and the silent guard, shape (len(symbols) + guard, slots).

    All species count together.
    """
    sent = symbols_of("symbols", symbols, len(frame.shares))
    return np.pad(frame.table.sum(axis=2)[sent], ((0, frame.guard_symbols or 0), (0, 0)))


def _require_common_step(interval: float, duration: float) -> None:
    """Raise if no time step divides both, so that "auto" could not choose one either."""
    if not multiple(duration, common_divisor([interval, duration])):
        step = divisor([interval], interval / 1e7)
        raise refusal(
            "No time step divides both {frame.release_duration} = {duration} and "
            "{frame.sampling_interval} = {interval}.",
            fix={"frame.release_duration": spell(max(round(duration / step), 1) * step, "s")},
            duration=spell(duration, "s"),
            interval=spell(interval, "s"),
        )


def steps_in(key: Subject, seconds: float, dt: float) -> int:
    """The time steps in `seconds`, the value of `key`. Raises unless they are a whole number."""
    if not (count := multiple(seconds, dt)):
        problem = bad_time_step(
            "{key} = {time} is not a whole multiple of {channel.dt} = {dt}.",
            largest=dt,
            key=key,
            time=spell(seconds, "s"),
            dt=spell(dt, "s"),
        )
        raise InputError(problem)
    return count


def spell_interval(symbol_interval: float, longest: float) -> str:
    """A sampling interval of at most `longest` that divides the symbol, with its unit."""
    return spell(divisor([symbol_interval], longest), "s")
