"""What a receiver may assume."""

from dataclasses import dataclass, replace

from analytic.aliases import Metres
from analytic.channel import Channel
from analytic.checks import InputError, listed, real, settle, spell, whole
from analytic.frame import Frame

MAX_CANDIDATES = 10_000
PAPER_CANDIDATES = (130e-6, 135e-6, 140e-6, 145e-6, 150e-6, 155e-6, 160e-6)


@dataclass(frozen=True, kw_only=True)
class ReceiverSettings:
    """The `[receiver]` table of a scenario, in SI units. Every default is the paper's.

    Attributes:
        kind: "dfe" is the paper's Algorithm 1.
        candidates: The distances to choose from. One alone is a known, or assumed, distance.
        memory: L, the past decisions that the DFE feeds back.
        max_iterations: T_max. With 0 the distance comes from the pilots alone.
    """

    kind: str = "dfe"
    candidates: tuple[Metres, ...] = PAPER_CANDIDATES
    memory: int = 2
    max_iterations: int = 5

    def __post_init__(self) -> None:
        if not isinstance(self.kind, str):
            raise InputError(f'receiver.kind must be a name, such as "dfe", not {self.kind!r}.')
        candidates = listed("receiver.candidates", self.candidates, "[140e-6, 150e-6]")
        settle(
            self,
            candidates=tuple(real("receiver.candidates", value) for value in candidates),
            memory=whole("receiver.memory", self.memory, 0, 100_000),
            max_iterations=whole("receiver.max_iterations", self.max_iterations, 0, 1000),
        )
        if not 1 <= len(set(self.candidates)) == len(self.candidates) <= MAX_CANDIDATES:
            raise InputError(
                f"receiver.candidates must list 1 to {MAX_CANDIDATES:,} distances, each once."
            )

    def check(self, channel: Channel, frame: Frame) -> None:
        """Raise if these settings cannot work on this channel and frame."""
        for distance in self.candidates:
            try:
                replace(channel, distance=distance)
            except InputError as error:
                raise InputError(
                    f"receiver.candidates holds {spell(distance, 'm')}, which cannot work: "
                    + str(error).replace("channel.distance", "the distance")
                ) from None
        if len(self.candidates) > 1 and not any(frame.pilots):
            raise InputError(
                "frame.pilots holds no 1, so the distance cannot be estimated. "
                "Put a 1 in the pilots, or give receiver.candidates a single distance."
            )

    def conceal(self, channel: Channel) -> Channel:
        """`channel` without the true value of anything that the receiver has to estimate."""
        return replace(channel, distance=self.candidates[0])
