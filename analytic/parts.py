"""Molecules are independent, so any signal is a sum of simple parts.

Transmitters split into species, and a species into slots, each of which is on-off keying with
another size of release and a delay.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.aliases import Metres, Seconds
from analytic.alphabet import Alphabet, Species, checked_alphabet
from analytic.frame import Delayed, Frame, delay_of
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import listed, real
from analytic.inputs.errors import InputError
from analytic.inputs.fields import settle_fields
from analytic.parameters import with_values
from analytic.timeline import Event, checked_events

MAX_TRANSMITTERS = 12
FIXED_PLACES = "Each transmitter has its own distance, so no event can change channel.distance."
_NO_ALPHABET: dict[str, Any] = {"modulation": "ook", "order": None, "alphabet": ()}
_PLAIN: dict[str, Any] = _NO_ALPHABET | {"species": ()}


class Part(NamedTuple):
    channel: Geometry
    frame: Frame
    events: tuple[Event, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Transmitter:
    """One of several, at its own `distance`, whose first symbol begins at `start`.

    The other fields are those of `Frame`, and by default the frame's. Its own `alphabet`, or
    on-off keying, does without the frame's `order`.

    >>> Transmitter(distance="60 um", start="4.8 s", alphabet=[[1, 0], [0, 1]]).start
    4.8
    """

    distance: Metres
    start: Seconds = 0.0
    pilots: tuple[int, ...] | None = None
    data_symbols: int | None = None
    molecules: int | None = None
    release_duration: Seconds | None = None
    modulation: str | None = None
    order: int | None = None
    alphabet: Alphabet | None = None

    def __post_init__(self) -> None:
        settle_fields(
            self,
            "transmitters",
            distance=real,
            start=real,
            pilots=partial(listed, example="[1, 0, 1]"),
            release_duration=real,
            alphabet=checked_alphabet,
        )


def checked_transmitters(transmitters: object) -> tuple[Transmitter, ...]:
    each = listed("transmitters", transmitters, "[Transmitter(...)]")
    if not all(isinstance(one, Transmitter) for one in each):
        raise InputError('transmitters must hold objects such as Transmitter(distance="60 um").')
    if len(each) > MAX_TRANSMITTERS:
        raise InputError(f"There are {len(each)} transmitters. Use at most {MAX_TRANSMITTERS}.")
    return each


def frames_of(frame: Frame, transmitters: Sequence[Transmitter]) -> list[Delayed]:
    """Each transmitter's frame. Their guards make them end together, the frame's after the last."""
    frames = []
    for number, transmitter in enumerate(checked_transmitters(transmitters)):
        own = {k: v for k, v in vars(transmitter).items() if v is not None and k != "distance"}
        if own.keys() & {"modulation", "alphabet"}:
            keeps_order = own.get("modulation", "ook") != "ook" and not frame.alphabet
            own = _NO_ALPHABET | {"order": frame.order if keeps_order else None} | own
        try:
            frames.append(delayed(frame, own.pop("start"), **own))
        except InputError as error:
            raise _of_transmitter(error, number, own) from None
    ends = (math.ceil(f.delay / f.symbol_interval - 1e-9) + f.symbol_count for f in frames)
    blocks = max(ends, default=0) + (frame.guard_symbols or 0)
    return [replace(each, guard_symbols=blocks - each.symbol_count) for each in frames]


def _of_transmitter(error: InputError, number: int, own: Collection[str]) -> InputError:
    """A frame's refusal, naming the transmitter's keys where it has its `own`."""

    def renamed(text: str) -> str:
        for name in own:
            text = re.sub(rf"\bframe\.{name}\b", f"transmitters.{number}.{name}", text)
        return text

    fix = {renamed(key): value for key, value in error.fix.items()}
    return InputError(f"For transmitter {number}: {renamed(error.cause)}", fix)


def delayed(frame: Frame, delay: float, **changes: Any) -> Delayed:
    return Delayed(**_values(frame) | changes, delay=delay_of(frame) + delay)


def on_off(frame: Frame) -> Frame:
    """With the same timing, but no alphabet, species or delay."""
    values = _values(frame) | _PLAIN
    values["pilots"] = [min(pilot, 1) for pilot in frame.pilots]
    return Frame(**values)


def _values(frame: Frame) -> dict[str, Any]:
    return {each.name: getattr(frame, each.name) for each in fields(Frame)}


def timing_of(frame: Frame) -> Frame:
    """With only its slots and samples, on which alone an engine depends."""
    slots = frame.shares.shape[1]
    alphabet = ((0.0,) * slots, (1.0,) * slots) if slots > 1 else ()
    plain: dict[str, Any] = _PLAIN | {"alphabet": alphabet, "molecules": 1, "pilots": ()}
    return replace(frame, **plain, data_symbols=frame.block_count, guard_symbols=0)


def own_values(frame: Frame) -> list[dict[str, Any]]:
    """For each species of the alphabet, what it has in place of the channel's values."""
    count = frame.shares.shape[2]
    return [each.own for each in (*frame.species, *[Species()] * count)[:count]]


def by_species(channel: Geometry, frame: Frame, events: Sequence[Event] = ()) -> list[Part]:
    """Each with one species. An event leaves alone what a species has of its own."""
    if frame.shares.shape[2] == 1 and not frame.species:
        return [Part(channel, frame, tuple(events))]
    parts = []
    for index, own in enumerate(own_values(frame)):
        alone = replace(frame, **_PLAIN | {"alphabet": frame.shares[:, :, index].tolist()})
        felt = []
        for event in checked_events(events):
            if changes := {k: v for k, v in event.set.items() if k.partition(".")[2] not in own}:
                felt.append(replace(event, set=changes))
        try:
            parts.append(Part(with_values(channel, own), alone, tuple(felt)))
        except InputError as error:
            raise InputError(f"For species {index}: {error.cause}", error.fix) from None
    return parts


@lru_cache(maxsize=64)
def by_slot(frame: Frame) -> list[Frame]:
    """For each slot, an on-off frame that releases at its time."""
    if (slots := frame.shares.shape[1]) == 1:
        return [frame]
    plain = _PLAIN | {"pilots": (), "data_symbols": frame.symbol_count}
    return [delayed(frame, frame.symbol_interval * k / slots, **plain) for k in range(slots)]


def stacked(species: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Along a last axis, where there are several; the shorter ones are padded with zeros."""
    if len(species) == 1:
        return species[0]
    whole = np.zeros(
        (max(map(len, species)), *species[0].shape[1:], len(species)), species[0].dtype
    )
    for index, each in enumerate(species):
        whole[: len(each), ..., index] = each
    return whole


def require_on_off(frame: Frame, what: str, instead: str) -> None:
    if not frame.is_on_off:
        raise InputError(f"{what} serves on-off keying only. {instead}")
