"""The closed loop's settings."""

from __future__ import annotations

from dataclasses import dataclass

from analytic.aliases import Seconds
from analytic.chain import MAX_MOLECULES
from analytic.frame import Frame, steps_in
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import listed, positive, real
from analytic.inputs.errors import refusal
from analytic.inputs.fields import between, settle_fields
from particlesim.receiver.kinds import declared
from particlesim.receiver.settings import ReceiverSettings

POLICIES = ("fixed", "adaptive")


@dataclass(frozen=True, kw_only=True)
class LinkSettings:
    """The `[link]` table of a scenario.

    Attributes:
        policy: "fixed" releases `frame.molecules`. "adaptive" starts there, and then releases
            the fewest that should hold `target_ber` on the channel that the receiver reports. Any
            other name is that of a policy of your own, which `run` is given.
        target_ber: For "adaptive".
        max_molecules: The most that "adaptive" may release at once.
        feedback_delay: The time that a report takes to reach the transmitter.
        agents: The names of your own agents that act; by default all that `run` is given.

    >>> LinkSettings(policy="adaptive", feedback_delay=24).target_ber
    0.001
    """

    policy: str = "fixed"
    target_ber: float = 1e-3
    max_molecules: int = 100_000
    feedback_delay: Seconds = 12.0
    agents: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        settle_fields(
            self,
            "link",
            policy=_name,
            target_ber=positive,
            max_molecules=between(1, MAX_MOLECULES // 10),
            feedback_delay=real,
            agents=_names,
        )
        if self.target_ber >= 0.5:
            cause = "{link.target_ber} is {ber:g}."
            raise refusal(cause, ber=self.target_ber, advice="Give a value below 0.5.")

    def check_loop(
        self, channel: Geometry, frame: Frame, receiver: ReceiverSettings | None
    ) -> None:
        """Raise if a closed loop cannot work."""
        if self.feedback_delay:
            steps_in("link.feedback_delay", self.feedback_delay, channel.dt)
        if self.policy == "adaptive" and frame.molecules > self.max_molecules:
            cause = "{frame.molecules} is above {link.max_molecules}."
            raise refusal(cause, advice="Lower it, or raise that.")
        if receiver is None or not declared(receiver.kind).is_tracking:
            raise refusal(
                "{link.policy} needs reports to act on.", fix={"receiver.kind": "tracking"}
            )


def _name(key: str, value: object) -> str:
    if not isinstance(value, str):
        raise refusal("{key} must be a name in quotes, not {value!r}.", key=key, value=value)
    return value


def _names(key: str, value: object) -> tuple[str, ...]:
    given = listed(key, [value] if isinstance(value, str) else value, '["interferer"]')
    return tuple(_name(key, each) for each in given)
