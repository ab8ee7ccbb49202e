"""What is settled for a point before its trials: its guard, its engine and its batches."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from analytic.frame import MAX_SAMPLES, Frame, later_symbols
from analytic.geometry.grid import Grid
from analytic.inputs.errors import InputError, refusal
from particlesim.engine.choose import ENGINES, serving_all
from particlesim.link.medium import LIVE_SOURCES, link_engine
from particlesim.progress import counted
from particlesim.receiver.timing import guard_needed
from particlesim.scenario.points import Point, extremes
from particlesim.sources import Gaussian, source_name
from particlesim.trials.importance.limits import weighted_engine

_GUARD = "frame.guard_symbols"
_LIVE_SAMPLES = 50_000  # in a batch whose frames each run through a link


def with_guards(points: Sequence[Point], own: Collection[str] = ()) -> list[Point]:
    """So that they compare fairly, all receivers of a link get the longest guard that one needs."""
    each = counted("Adding guards", points, lambda point: with_guard(point, own))
    links = [(counts_of(point), point.swept.get(_GUARD)) for point in points]
    guards = [point.setup.frame.guard_symbols or 0 for point in each]
    longest: dict[object, int] = {}
    for link, symbols in zip(links, guards, strict=True):
        longest[link] = max(symbols, longest.get(link, 0))
    return [
        _guarded(point, longest[link]) if longest[link] > symbols else point
        for point, link, symbols in zip(each, links, guards, strict=True)
    ]


def counts_of(point: Point) -> object:
    """What is equal for the points whose receivers can be given the same counts."""
    setup = point.setup.reading()
    return (
        (setup, point.relays, point.settings)
        if point.relays
        else setup.with_frame(guard_symbols=None)
    )


def with_guard(point: Point, own: Collection[str] = ()) -> Point:
    """With the silent symbols that a built-in receiver needs, unless the frame names its own."""
    if point.setup.frame.guard_symbols is not None:
        return point
    if point.settings.kind in own:  # of which only the offset is known
        waited = later_symbols(point.frame, point.receiver.offset_samples(point.frame))
        return _guarded(point, waited) if waited else point
    return add_guard(point, lambda grid, frame: guard_needed(grid, frame, point.receiver))


def add_guard(point: Point, needed: Callable[[Grid, Frame], int]) -> Point:
    """The most that is `needed` at any time. Several transmitters have theirs from the start."""
    needs = (needed(grid, point.frame) for grid in extremes(point))
    return _guarded(point, max(needs) if point.frame.data_symbols else 0)


def _guarded(point: Point, symbols: int) -> Point:
    try:
        setup = point.setup.with_frame(guard_symbols=symbols)
        _ = setup.frames
    except InputError:
        raise refusal(
            "The frame and the {symbols:,} silent symbols that the receiver waits after it have "
            "over {most:,} samples.",
            symbols=symbols,
            most=MAX_SAMPLES,
            advice="Use fewer {frame.data_symbols}, or a longer {frame.sampling_interval}."
            if symbols * point.frame.samples_per_symbol < MAX_SAMPLES / 2
            else "Use a longer {frame.sampling_interval}, or set {frame.guard_symbols}.",
        ) from None
    chosen = point.chosen + (_GUARD,) * (symbols > 0 and _GUARD not in point.chosen)
    return replace(point, setup=setup, chosen=chosen)


def engine_of(point: Point, own: Collection[str] = ()) -> str:
    """What will serve the point's source. Raises if nothing can."""
    if point.is_weighted:
        return weighted_engine(point, own)
    setup, source, trials = point.setup.reading(), point.run.source, point.run.trials
    if not point.is_interactive:
        return source_name(setup, source, trials)
    relays = tuple(node.setup for node in point.relaying.relays) if point.relaying else ()
    if is_live(point):
        return link_engine(setup, source, trials, relays)
    return serving_all(
        [partial(source_name, each, frames=trials) for each in (setup, *relays)], source
    )


def is_live(point: Point) -> bool:
    """Whether its molecules must move while the agents act, or else their counts can be drawn."""
    if point.is_closed_loop or point.link.agents or point.events or point.setup.is_shared:
        return True
    if not (relaying := point.relaying):
        return False
    # Drawn a symbol at a time, counts cost time that grows as the square of the frame.
    is_fed_back = any(map(relaying.is_fed_back, range(len(point.relays))))
    return point.grid.receptors or (is_fed_back and point.run.source in LIVE_SOURCES)


def batch_size(point: Point, engine: str) -> int:
    """Trials in a batch. It never depends on the workers, so neither do the sums."""
    samples = point.frame.symbol_count * point.frame.samples_per_symbol
    maker: Any = ENGINES.get(engine, Gaussian)
    work: int = min(maker.batch_samples, _LIVE_SAMPLES) if point.relays else maker.batch_samples
    size = min(max(round(work / samples), 1), 250)
    # A search's branches grow with the joint alphabet, and a few such frames should fill all cores.
    return max(2 * size // point.setup.joint_order, min(size, 16))
