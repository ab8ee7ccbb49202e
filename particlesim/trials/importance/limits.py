"""What importance sampling can serve."""

from collections.abc import Collection

from analytic.inputs.errors import InputError
from analytic.inputs.fields import KNOWN
from particlesim.receiver.kinds import declared
from particlesim.scenario.points import Point
from particlesim.sources import source_name


def weighted_engine(point: Point, own: Collection[str] = ()) -> str:
    """What will serve the point with run.estimator = "importance". Raises if nothing can."""
    receiver, source = point.receiver, point.run.source
    obstacles = {
        f"the receiver {receiver.kind}, only the built-in dfe and threshold": (
            receiver.kind in own or not declared(receiver.kind).feedback
        ),
        "other alphabets, or several transmitters": not point.is_on_off,
        "receiver.estimate": receiver.estimated,
        "events or a closed loop": point.events or point.is_closed_loop,
        "finite receptors": point.channel.receptors,
        "a frame without data": not point.frame.data_symbols,
    }
    for what, is_there in obstacles.items():
        if is_there:
            raise InputError(
                f"Importance sampling cannot serve {what}.", {"run.estimator": "count"}
            )
    if len(receiver.candidates) > 1:
        cause = "Importance sampling needs the receiver to assume one distance, not to choose one."
        raise InputError(cause, {"receiver.candidates": KNOWN})
    if source not in ("gaussian", "particle", "tally"):
        cause = f"Importance sampling cannot tilt the engine {source}."
        raise InputError(cause, {"run.source": "tally"})
    if source == "gaussian":
        return source
    try:
        return source_name(point.channel, point.frame, "tally")
    except InputError as error:
        cause = f"Importance sampling needs tally. {error.cause}"
        raise InputError(cause, {"run.estimator": "count"}) from None
