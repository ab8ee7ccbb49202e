"""The receivers by name."""

from collections.abc import Mapping

from analytic.channel import Channel
from analytic.checks import InputError, choice
from analytic.frame import Frame
from particlesim.receiver.dfe import DfeReceiver
from particlesim.receiver.interface import Receiver, ReceiverKind
from particlesim.receiver.sensing import SensingReceiver
from particlesim.receiver.sequence import SequenceReceiver
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.tracking import TrackingReceiver


def _dfe(channel: Channel, frame: Frame, settings: ReceiverSettings) -> Receiver:
    return (SensingReceiver if settings.estimate else DfeReceiver)(channel, frame, settings)


def _sequence(channel: Channel, frame: Frame, settings: ReceiverSettings) -> Receiver:
    return (SensingReceiver if settings.estimate else SequenceReceiver)(channel, frame, settings)


BUILT_IN: dict[str, ReceiverKind] = {
    "dfe": _dfe,
    "sequence": _sequence,
    "covariance": _sequence,
    "tracking": TrackingReceiver,
}


def find_kind(name: str, own: Mapping[str, ReceiverKind]) -> ReceiverKind:
    """The user's own receiver of this name, or else the built-in one."""
    kinds = {**BUILT_IN, **own}
    return kinds[choice("receiver.kind", name, kinds)]


def build_receiver(
    channel: Channel, frame: Frame, settings: ReceiverSettings | None = None
) -> Receiver:
    """A function from one frame's blocks, shape (K, X), to a `Detection`.

    The receiver takes the physics from `channel`, but never a value that it estimates.

    >>> from analytic import block_mean
    >>> frame = Frame(data_symbols=3)
    >>> blocks = block_mean(Channel(distance=140e-6), frame, [1, 1, 0, 1, 0])
    >>> detection = build_receiver(Channel(), frame)(blocks)
    >>> detection.symbols.tolist(), detection.estimates
    ([1, 1, 0, 1, 0], {'distance': 0.00014})
    """
    settings = settings or ReceiverSettings()
    if not isinstance(settings, ReceiverSettings):
        raise InputError('settings must be like ReceiverSettings(kind="sequence").')
    settings.check(channel, frame)
    for name, reason in settings.unused().items():
        raise InputError(f"receiver.{name} would have no effect: {reason}. Leave it out.")
    return find_kind(settings.kind, {})(*settings.conceal(channel, frame))
