"""Build a receiver from its settings, and call it, be it built in or a user's own."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from analytic.aliases import Floats
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import array_of, choice, spell
from analytic.inputs.errors import InputError, advised, warn
from analytic.inputs.fields import KNOWN
from analytic.inputs.units import array_in
from analytic.parameters import PARAMETERS
from particlesim.receiver.interface import (
    BuiltIn,
    Detection,
    Receiver,
    ReceiverKind,
    built_in,
)
from particlesim.receiver.joint.peers import Peer, check_peers
from particlesim.receiver.joint.receivers import JointReceiver
from particlesim.receiver.kinds import BUILT_IN
from particlesim.receiver.listening import deafness
from particlesim.receiver.settings import PAPER_CANDIDATES, ReceiverSettings, require_effect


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

    if (distances := detection.iteration_distances) is not None:
        distances = in_si("iteration_distances", distances, "m")
    return Detection(
        symbols=copied("symbols"),
        estimates=by_name("estimates"),
        errors=by_name("errors"),
        unresolved=tuple(detection.unresolved),
        probabilities=copied("probabilities"),
        iteration_distances=distances,
        iteration_symbols=copied("iteration_symbols"),
    )


def find_kind(name: str, own: Mapping[str, ReceiverKind]) -> ReceiverKind:
    """The user's own receiver of this name, or else the built-in one."""
    choice("receiver.kind", name, {**BUILT_IN, **own})
    return own[name] if name in own else built_in(name)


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


def checked_joint_receiver(peers: Sequence[Peer]) -> Receiver:
    check_peers(peers)
    for channel, frame, settings in peers:
        settings.check(channel, frame)
    require_effect([peer.receiver for peer in peers])
    return JointReceiver([peer.concealed() for peer in peers])
