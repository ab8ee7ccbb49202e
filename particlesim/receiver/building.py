"""Build a receiver from its settings, and call it, be it built in or a user's own."""

from __future__ import annotations

import copy
import threading
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
from cachetools import LRUCache, cached

from analytic.aliases import Floats
from analytic.frame import Frame
from analytic.geometry.grid import Grid
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import array_of, choice, spell
from analytic.inputs.diagnostics import Diagnostic
from analytic.inputs.errors import InputError, refusal, warn
from analytic.inputs.fields import KNOWN
from analytic.inputs.units import array_in
from analytic.parameters import UNITS, quantity_of
from analytic.response.interface import Response
from analytic.setup import Setup, require_shared_places
from particlesim.receiver.interface import BuiltIn, Detection, Receiver, ReceiverKind
from particlesim.receiver.kinds import BUILT_IN, declared
from particlesim.receiver.lingering import overconfident
from particlesim.receiver.offset import with_offset
from particlesim.receiver.settings import (
    PAPER_CANDIDATES,
    ReceiverSettings,
    known_but_estimated,
    require_effect,
    setup_for,
    with_defaults,
)
from particlesim.receiver.timing import undetectable
from particlesim.receiver.trellis.detection import MAX_JOINT_SYMBOLS


def receive_all(receiver: Receiver, frames: Floats, is_soft: bool = False) -> list[list[Detection]]:
    """For each frame, the detection of each transmitter; with probabilities if `is_soft`."""
    if not isinstance(receiver, BuiltIn):  # a user's own is a function of one frame
        return [[_owned(receiver(blocks))] for blocks in frames]
    # The kernels check no index, and a user's `Link` may have another frame than its receiver.
    count, width = receiver.frame.block_count, receiver.baseline.size
    rows = np.ascontiguousarray(frames.reshape(*frames.shape[:2], -1)[:, :count])
    if rows.shape[1:] != (count, width):
        raise receiver.shape_refusal(frames.shape[1:])
    return list(map(receiver.receive, rows)) if is_soft else receiver.receive_many(rows)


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
        return {
            name: in_si(field, values[name], UNITS.get(quantity_of(str(name)), ""))
            for name in values
        }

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


def build_receiver(
    channel: Geometry, frame: Frame, settings: ReceiverSettings | None = None
) -> Receiver:
    """A function from one frame's blocks, shape (K + guard, X), to a `Detection`.

    The receiver takes the physics from `channel`, but never a value that it estimates. Several
    sensors add an axis to the blocks, which holds only those in `settings.sensors` if that is set.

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
    settings = with_defaults(settings, channel)
    setup = setup_for(settings, channel, frame)
    receiver, own = checked_receiver(setup, settings), settings.at(channel)
    late = undetectable(setup.grid, frame, own)
    findings = late, _missed(channel, own), overconfident(setup.grid, frame, own)
    for warning in filter(None, (known_but_estimated(settings), *findings)):
        warn(warning)
    return receiver


def _missed(channel: Geometry, settings: ReceiverSettings) -> Diagnostic | None:
    """A warning, if the paper's candidates were left in for another channel."""
    low, *_, high = PAPER_CANDIDATES
    is_default = settings.candidates == PAPER_CANDIDATES and not settings.estimated
    if not is_default or low <= channel.distance <= high:
        return None
    return Diagnostic(
        "The distance, {distance}, is outside {receiver.candidates}.",
        distance=spell(channel.distance, "m"),
        fix={"receiver.candidates": KNOWN},
    )


def require_kind(name: str, own: Mapping[str, ReceiverKind]) -> None:
    choice("receiver.kind", name, {**BUILT_IN, **own})


def check_receiver(setup: Setup, settings: ReceiverSettings) -> None:
    """Raise if the settings cannot work for each transmitter, or for all together."""
    if (joint := setup.joint_order) > MAX_JOINT_SYMBOLS:
        raise refusal(
            "The {key} have {joint:,} joint symbols; the limit is {most:,}.",
            advice="Use fewer of them, or smaller alphabets.",
            key="transmitters",
            joint=joint,
            most=MAX_JOINT_SYMBOLS,
        )
    require_shared_places(setup.transmitters, settings.estimated)
    for grid, frame in zip(setup.grids, setup.frames, strict=True):
        settings.at(grid.channel).check(grid.channel, frame)


def checked_receiver(setup: Setup, settings: ReceiverSettings) -> BuiltIn:
    check_receiver(setup, settings)
    require_effect([settings.at(setup.grid.channel)])
    require_kind(settings.kind, {})
    return built_in_receiver(setup, settings)


def own_receiver(kind: ReceiverKind, setup: Setup, settings: ReceiverSettings) -> Receiver:
    """A user's, for one transmitter."""
    channel = setup.grid.channel
    settings = with_offset(settings.at(channel), setup.grid, setup.frames[0])
    return kind(*settings.conceal(channel, setup.frames[0]))


def built_in_receiver(setup: Setup, settings: ReceiverSettings) -> BuiltIn:
    """It is told no true value of what it estimates, and nothing of the events."""
    responses: list[Response] = []
    assumed = []
    for transmitter, start in enumerate(setup.starts):
        alone = setup.alone(transmitter)
        channel = alone.grid.channel
        own = with_offset(settings.at(channel), alone.grid, alone.frame)
        channel, frame, own = own.conceal(channel, alone.frame)
        responses += Setup.single(Grid(channel, read=setup.grid.read), frame, start=start).responses
        assumed.append(own)
    return prepared_receiver(tuple(responses), tuple(assumed))


# For a script that makes a `Link` for each frame, and for a cluster's workers.
@cached(LRUCache(8), condition=threading.Condition())
def prepared_receiver(
    responses: Sequence[Response], settings: Sequence[ReceiverSettings]
) -> BuiltIn:
    return cast(type[BuiltIn], declared(settings[0].kind))(responses, settings)
