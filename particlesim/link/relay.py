"""What a user may ask of a relay."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

from analytic.aliases import Seconds
from analytic.alphabet import MAX_ORDER, Alphabet, checked_alphabet
from analytic.chain import MAX_SENSORS
from analytic.geometry.sensor import checked_position
from analytic.inputs.checks import choice, positive, real, require_at_most
from analytic.inputs.diagnostics import unused
from analytic.inputs.errors import refuse
from analytic.inputs.fields import between, made_from_tables, settle_fields
from analytic.parameters import checked_parameters
from particlesim.receiver.kinds import BUILT_IN

MAX_RELAYS = 8
FRAME_KEYS = ("molecules", "release_duration", "modulation", "order", "alphabet")
RECEIVER_KEYS = ("kind", "memory", "offset", "delay", "estimate", "drift")


@dataclass(frozen=True, kw_only=True)
class Relay:
    """A node that reads one sensor, and passes on what the node before it has sent.

    Attributes:
        sensor: The number of its sensor.
        position: Where it releases, given as for a `Sensor`.
        policy: "decode" releases the symbols that it decides on. "amplify" releases `gain` times
            the count in each symbol's window, less the mean background.
        species: The number of the species that it releases; with MoSK, of the first.
        gain: By default, so much that the largest symbol alone makes it release `molecules`.
        molecules, release_duration, modulation, order, alphabet: By default the frame's.
        kind, memory, drift: Of its receiver; by default the destination's.
        offset: By default "auto".
        delay: The symbols that "sequence", "covariance" and "tracking" wait before they decide;
            by default until the pulse has come, and two more.
        estimate: For "tracking". The other kinds know the channel.

    >>> Relay(sensor=0, position="210 um", species=1, molecules=500).policy
    'decode'
    """

    sensor: int
    position: Any
    policy: str = "decode"
    species: int = 0
    gain: float | None = None
    molecules: int | None = None
    release_duration: Seconds | None = None
    modulation: str | None = None
    order: int | None = None
    alphabet: Alphabet | None = None
    kind: str | None = None
    memory: int | None = None
    offset: Seconds | Any = None
    delay: int | None = None
    estimate: tuple[str, ...] | None = None
    drift: float | None = None

    def __post_init__(self) -> None:
        settle_fields(
            self,
            "relays",
            sensor=between(0, MAX_SENSORS - 1),
            position=checked_position,
            policy=partial(choice, options=("decode", "amplify")),
            species=between(0, MAX_ORDER - 1),
            gain=positive,
            release_duration=real,
            alphabet=checked_alphabet,
            kind=partial(choice, options=BUILT_IN),
            offset=lambda key, value: value,  # converted here, and checked with the receiver
            estimate=checked_parameters,
        )
        reasons = {"gain": "the relay decodes"}
        if self.policy == "amplify":
            deciding = {*RECEIVER_KEYS, "modulation", "order", "alphabet"} - {"offset"}
            reasons = dict.fromkeys(sorted(deciding), "a relay that amplifies decides on nothing")
            reasons |= {"molecules": "its gain sets the release"} if self.gain else {}
        given = (name for name in reasons if getattr(self, name) is not None)
        refuse(unused(f"relays.{name}", since=reasons[name]) for name in given)


def own_values(relay: Relay, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(relay, name)) is not None}


def checked_relays(relays: object) -> tuple[Relay, ...]:
    each = made_from_tables("relays", relays, Relay, '[Relay(sensor=0, position="210 um")]')
    require_at_most("relays", len(each), MAX_RELAYS)
    return tuple(each)
