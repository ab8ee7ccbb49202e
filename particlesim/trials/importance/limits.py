"""What importance sampling can serve."""

from collections.abc import Collection

from analytic.geometry.symmetry import counting_chain
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import KNOWN
from particlesim.engine.choose import counting_sizes
from particlesim.engine.tally import fits_densely
from particlesim.receiver.kinds import declared
from particlesim.receiver.timing import cut_off_windows
from particlesim.scenario.points import Point
from particlesim.sources import source_name

_COUNT = {"run.estimator": "count"}


def weighted_engine(point: Point, own: Collection[str] = ()) -> str:
    """What will serve the point with run.estimator = "importance". Raises if nothing can."""
    receiver, source = point.receiver, point.run.source
    obstacles = {
        f"the receiver {receiver.kind}, only the built-in dfe and threshold": (
            receiver.kind in own or not declared(receiver.kind).has_feedback
        ),
        "relays or your own agents": point.relays or point.link.agents,
        "several sensors": len(point.grid.reading().sensors) > 1,
        "run.frames, since its frames are tilted": point.run.frames,
        "other alphabets, several transmitters or a later start": not point.is_on_off,
        "receiver.estimate": receiver.estimated,
        "events or a closed loop": point.events or point.is_closed_loop,
        "finite receptors": point.grid.receptors,
        "a frame without data": not point.frame.data_symbols,
    }
    for what, is_there in obstacles.items():
        if is_there:
            raise refusal("Importance sampling cannot serve {what}.", what=what, fix=_COUNT)
    if point.setup.frame.guard_symbols is not None and (
        cut := cut_off_windows(point.frame, receiver)
    ):
        raise InputError(cut.within("Importance sampling needs whole windows. "))
    if len(receiver.candidates) > 1:
        cause = "Importance sampling needs the receiver to assume one distance, not to choose one."
        raise refusal(cause, fix={"receiver.candidates": KNOWN})
    if source not in ("gaussian", "particle", "tally"):
        cause = "Importance sampling cannot tilt the engine {name}."
        raise refusal(cause, name=source, fix={"run.source": "tally"})
    if source == "gaussian":
        return source
    try:
        engine = source_name(point.setup, "tally")
    except InputError as error:
        problem = error.diagnostic.within("Importance sampling needs tally. ")
        raise InputError(problem.with_fix(_COUNT)) from None
    chain = counting_chain(point.grid)
    sizes = counting_sizes(point.setup)._replace(states=chain.size, observed=chain.observed.size)
    if not fits_densely(sizes):  # as tilted laws must
        cause = "The receiver has too many states, for so long a frame, for importance sampling."
        raise refusal(cause, fix=_COUNT)
    return engine
