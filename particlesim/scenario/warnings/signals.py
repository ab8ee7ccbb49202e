"""Warnings about what is sent: the alphabet, its species and its transmitters."""

import numpy as np

from analytic.inputs.errors import advised
from particlesim.scenario.points import Point
from particlesim.scenario.warnings.findings import Check, Finding


def signal_checks() -> list[Check]:
    return [_alike, _twins, _unsent, _lavish]


def _alike(point: Point) -> Finding:
    table = point.frame.table
    if point.frame.is_on_off or len(np.unique(table, axis=0)) == len(table):
        return None
    fix = "frame.alphabet" if point.frame.alphabet else "frame.molecules"
    return 1, f"Two symbols release the same, so no receiver can tell them apart. Change {fix}."


def _twins(point: Point) -> Finding:
    """Which signal is whose then shows only in the distances, if those are known and differ."""
    for number, (channel, frame, _) in enumerate(point.peers[: point.transmitter]):
        is_known = len(point.receiver.candidates) == 1 and not point.receiver.estimated
        if frame == point.frame and not (is_known and channel != point.channel):
            return 1, (
                f"Transmitters {number} and {point.transmitter} send alike, so the receiver may "
                "swap them. Give them different pilots, starts or alphabets."
            )
    return None


def _lavish(point: Point) -> Finding:
    if (share := point.frame.shares.max()) < 10 or point.frame.molecules == 1:
        return None
    return share, (
        f"frame.alphabet holds shares of frame.molecules, so its {share:g} releases "
        f"{point.frame.table.max():,} molecules. If it holds counts, set frame.molecules = 1."
    )


def _unsent(point: Point) -> Finding:
    given = len(point.frame.species)
    sent = max(sender.frame.shares.shape[2] for sender in point.senders)
    if given <= sent:
        return None
    cause = f"Only the first {sent} of the {given} [[species]] are sent."
    order = 1 << (given - 1).bit_length()
    return given - sent, advised(cause, {"frame.modulation": "mosk", "frame.order": order})
