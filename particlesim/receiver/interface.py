"""The interface that built-in receivers and users' own share."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import Bits, Floats
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import array_of, choice, finite_numbers, spell
from analytic.inputs.errors import InputError, advised, warn
from analytic.inputs.fields import KNOWN
from analytic.inputs.units import array_in
from analytic.parameters import PARAMETERS
from particlesim.receiver.kinds import BUILT_IN, Kind, declared
from particlesim.receiver.listening import deafness
from particlesim.receiver.settings import PAPER_CANDIDATES, ReceiverSettings, require_effect
from particlesim.receiver.viterbi import UNKNOWN


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Detection:
    """What a receiver makes of one frame.

    Attributes:
        symbols: The whole sequence, pilots included, shape (K,).
        estimates: Sensed values by name, such as "distance", in SI units: one number, or one
            for each symbol.
        errors: The standard error of each estimate, where the receiver knows it.
        unresolved: Parameters that the frame could not determine, or not tell apart. Their
            estimates mean nothing: they are NaN, unless tracking had already given them.
        probabilities: The probability that each symbol is a 1, shape (K,); for on-off keying.
        iteration_distances: From the DFE, d̂⁽⁰⁾, d̂⁽¹⁾, ... until it stopped, shape (T,).
        iteration_symbols: From the DFE, its decisions under each of those, shape (T, K).

    >>> Detection(symbols=np.array([1, 1, 0]), estimates={"distance": 150e-6}).unresolved
    ()
    """

    symbols: Bits
    estimates: Mapping[str, float | Floats] = field(default_factory=dict)
    errors: Mapping[str, float | Floats] = field(default_factory=dict)
    unresolved: tuple[str, ...] = ()
    probabilities: Floats | None = None
    iteration_distances: Floats | None = None
    iteration_symbols: Bits | None = None

    def __repr__(self) -> str:
        shown = ("symbols", "estimates", "errors", "unresolved")
        with np.printoptions(threshold=20, precision=4):
            return f"Detection({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


Receiver = Callable[[Floats], Detection]
ReceiverKind = Callable[[Any, Frame, ReceiverSettings], Receiver]  # the first is the channel


class BuiltIn(Kind):
    """A subclass gives `receive`, or `receive_many` if a whole batch at once is faster."""

    uses: ClassVar[tuple[str, ...]] = ()

    def __init__(self, channel: Geometry, frame: Frame, settings: ReceiverSettings) -> None:
        self.channel, self.frame, self.settings = channel, frame, settings
        self.pilots = np.array(frame.pilots, dtype=np.uint8)
        self.given = given_symbols(frame)

    @classmethod
    def build(cls, channel: Geometry, frame: Frame, settings: ReceiverSettings) -> Receiver:
        return cls(channel, frame, settings)

    def __reduce__(self) -> Any:
        """Built anew, since what it has prepared is shared with other receivers."""
        return find_kind(self.settings.kind, {}), (self.channel, self.frame, self.settings)

    def __call__(self, blocks: ArrayLike) -> Detection:
        return self.receive(_checked_blocks(blocks, self.frame))

    def receive(self, blocks: Floats) -> Detection:
        return self.receive_many(blocks[None])[0]

    def receive_many(self, frames: Floats) -> list[Detection]:
        """For shape (frames, K + guard, X). Each detection holds K symbols.

        Trials call this. They score no probabilities, so those may be left out.
        """
        return [self.receive(blocks) for blocks in frames]

    def receive_each(self, frames: Floats) -> list[list[Detection]]:
        """The same for each transmitter."""
        return [self.receive_many(frames)]


def given_symbols(frame: Frame) -> Bits:
    """The pilots; and with a guard, UNKNOWN for the data and then its zeros."""
    later = (
        [UNKNOWN] * frame.data_symbols + [0] * frame.guard_symbols if frame.guard_symbols else []
    )
    return np.array([*frame.pilots, *later], dtype=np.uint8)


def receive_all(receiver: Receiver, frames: Floats) -> list[Detection]:
    """A user's own receiver is only a function, which takes one frame at a time."""
    if isinstance(receiver, BuiltIn):
        return receiver.receive_many(frames)
    return [_owned(receiver(blocks)) for blocks in frames]


def receive_each(receiver: Receiver, frames: Floats) -> list[list[Detection]]:
    """For each transmitter, the detections of all frames."""
    if isinstance(receiver, BuiltIn):
        return receiver.receive_each(frames)
    return [receive_all(receiver, frames)]


def _owned(detection: Detection) -> Detection:
    """A copy in SI units, which stays as it is whatever the receiver does with its buffers."""
    if not isinstance(detection, Detection):  # a `Link` takes anything; trials refuse it
        return copy.deepcopy(detection)

    def copied(name: str) -> Any:
        values = getattr(detection, name)
        return None if values is None else array_of(f"Detection.{name}", values).copy()

    def in_si(key: str, values: Any, unit: str) -> Any:
        numbers = np.ma.filled(array_in(f"Detection.{key}", values, unit), np.nan).copy()
        return numbers if numbers.ndim else float(numbers)

    def by_name(field: str) -> dict[str, Any]:
        values = dict(getattr(detection, field))
        return {name: in_si(field, values[name], PARAMETERS.get(name, "")) for name in values}

    distances = detection.iteration_distances
    return Detection(
        symbols=copied("symbols"),
        estimates=by_name("estimates"),
        errors=by_name("errors"),
        unresolved=tuple(detection.unresolved),
        probabilities=copied("probabilities"),
        iteration_distances=None
        if distances is None
        else in_si("iteration_distances", distances, "m"),
        iteration_symbols=copied("iteration_symbols"),
    )


def find_kind(name: str, own: Mapping[str, ReceiverKind]) -> ReceiverKind:
    """The user's own receiver of this name, or else the built-in one."""
    choice("receiver.kind", name, {**BUILT_IN, **own})
    return own[name] if name in own else cast(type[BuiltIn], declared(name)).build


def build_receiver(
    channel: Geometry, frame: Frame, settings: ReceiverSettings | None = None
) -> Receiver:
    """A function from one frame's blocks, shape (K + guard, X), to a `Detection`.

    The receiver takes the physics from `channel`, but never a value that it estimates.

    >>> from analytic import Channel, block_mean
    >>> frame = Frame(data_symbols=3)
    >>> blocks = block_mean(Channel(distance=140e-6), frame, [1, 1, 0, 1, 0])
    >>> detection = build_receiver(Channel(), frame)(blocks)
    >>> detection.symbols.tolist(), detection.estimates
    ([1, 1, 0, 1, 0], {'distance': 0.00014})
    """
    settings = settings or ReceiverSettings()
    if not isinstance(settings, ReceiverSettings):
        raise InputError('settings must be like ReceiverSettings(kind="sequence").')
    overruled, settings = settings.overruled(), settings.at(channel)
    channel = settings.on_grid(channel, frame)
    receiver = checked_receiver(channel, frame, settings)
    for warning in (overruled, deafness(channel, frame, settings), _missed(channel, settings)):
        if warning:
            warn(warning)
    return receiver


def _missed(channel: Geometry, settings: ReceiverSettings) -> str | None:
    """A warning, if the paper's candidates were left in for another channel."""
    low, *_, high = PAPER_CANDIDATES
    is_default = settings.candidates == PAPER_CANDIDATES and not settings.estimated
    if not is_default or low <= channel.distance <= high:
        return None
    cause = f"The distance, {spell(channel.distance, 'm')}, is outside receiver.candidates."
    return advised(cause, {"receiver.candidates": KNOWN})


def checked_receiver(channel: Geometry, frame: Frame, settings: ReceiverSettings) -> Receiver:
    settings.check(channel, frame)
    require_effect([settings])
    return find_kind(settings.kind, {})(*settings.conceal(channel, frame))


def _checked_blocks(blocks: ArrayLike, frame: Frame) -> Floats:
    """`blocks` as finite floats of the frame's shape (K, X)."""
    array = np.ascontiguousarray(finite_numbers("blocks", blocks))
    shape = frame.block_shape
    if array.shape != shape:
        raise InputError(
            f"blocks has shape {array.shape}, but the frame has {shape[0]} symbols of {shape[1]} "
            f"samples{f', for {shape[-1]} species' * (len(shape) > 2)}. "
            "Set frame.data_symbols, frame.guard_symbols and the intervals to match."
        )
    return array
