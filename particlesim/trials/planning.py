"""What is settled for a point before its trials: its guard, its engine and its batches."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

from analytic.inputs.errors import InputError
from particlesim.engine.choose import ENGINES, serving_all
from particlesim.link.medium import link_engine
from particlesim.receiver.listening import guard_needed
from particlesim.scenario.points import Point, extremes
from particlesim.sources import GaussianSource, source_name
from particlesim.trials.importance.limits import weighted_engine


def with_guard(point: Point, own: Collection[str] = ()) -> Point:
    """With the silent symbols that a built-in receiver needs, unless the frame names its own."""
    frame, receiver = point.frame, point.receiver
    if frame.guard_symbols is not None or receiver.kind in own:
        return point
    needs = (guard_needed(channel, frame, receiver) for channel in extremes(point))
    return add_guard(point, max(needs) if frame.data_symbols else 0)


def add_guard(point: Point, symbols: int) -> Point:
    try:
        frame = replace(point.frame, guard_symbols=symbols)
    except InputError:
        raise InputError(
            f"A pulse comes {symbols:,} symbols after its release, too late to wait for. "
            "Use a longer frame.symbol_interval, or set frame.guard_symbols."
        ) from None
    return replace(
        point, frame=frame, chosen=point.chosen + ("frame.guard_symbols",) * bool(symbols)
    )


def engine_of(point: Point, own: Collection[str] = ()) -> str:
    """What will serve the point's source. Raises if nothing can."""
    if point.is_weighted:
        return weighted_engine(point, own)
    choose = link_engine if point.is_closed_loop else source_name
    shared: dict[str, Any] = {"events": point.events, "frames": point.run.trials}
    choices = [partial(choose, channel, frame, **shared) for channel, frame, _ in point.senders]
    return serving_all(choices, point.run.source)


def batch_size(point: Point, engine: str) -> int:
    """Trials in a batch. It never depends on the workers, so neither do the sums."""
    samples = point.frame.symbol_count * point.frame.samples_per_symbol
    maker: Any = ENGINES.get(engine, GaussianSource)
    work: int = maker.batch_samples
    return min(max(round(work / samples), 1), 250)
