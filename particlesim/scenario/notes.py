"""What a user should know about a run, though nothing is wrong."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from analytic.geometry.interface import Graph
from analytic.geometry.sensor import OnSegment
from analytic.inputs.checks import spell
from particlesim.receiver.kinds import BUILT_IN, declared
from particlesim.receiver.trellis.detection import FULL, whole_states
from particlesim.scenario.keys import unit_of
from particlesim.scenario.points import Point

_GUARD = "frame.guard_symbols"
_NAMED = 5


def model_notes(points: Sequence[Point]) -> list[str]:
    notes, geometry = [], type(points[0].channel)
    if chosen := dict.fromkeys(key for point in points for key in point.chosen if key != _GUARD):
        each = {key: [point[key] for point in points if key in point.chosen] for key in chosen}
        if cells := each.get("channel.cells"):
            each["channel.cells"] = [
                f"{sum(counts):,} in all" for counts in (min(cells, key=sum), max(cells, key=sum))
            ]
        used = (key for key in chosen if any(each[key]) or key == "receiver.offset")
        values = (f"{key} = {span(each[key], unit_of(key, geometry))}" for key in used)
        notes.append(f"Chosen for this channel: {', '.join(values)}.")
    if guards := [point[_GUARD] for point in points if _GUARD in point.chosen]:
        notes.append(
            f"Silent symbols were added after the data, to receive the last bits: {_GUARD} = "
            f"{span(guards, None)}. They are not scored, but bit_rate counts their time."
        )
    grids = dict.fromkeys(point.grid for point in points)
    pairs = [(grid.effective_diffusion, grid.diffusion) for grid in grids]
    if widened := [pair for pair in pairs if pair[0] != pair[1]]:
        effective, given = (span(each, "m^2/s") for each in zip(*widened, strict=True))
        notes.append(
            f"With upwind hops, the effective D is {effective}, not {given}. "
            'channel.advection = "central" adds none.'
        )
    if graph := points[0].grid.graph():
        notes += _network_notes(graph)
    frames = dict.fromkeys(point.frame for point in points if not point.frame.is_on_off)
    if any(np.abs(f.molecules * f.shares - f.table).max() > 1e-6 for f in frames):
        notes.append(
            "Releases are rounded to whole molecules; molecules_per_bit has what was sent."
        )
    longest = max(p.frame.block_count * p.frame.symbol_interval for p in points)
    return notes + [
        f"The event at {event.at:g} s comes after the frame's end, and has no effect."
        for event in points[0].events
        if event.at >= longest
    ]


def _network_notes(graph: Graph) -> list[str]:
    """What a slip in a node's name or a forgotten port would cause."""
    if not graph.segments["flow_rate"].any():
        return ["Nothing flows in this network, so molecules only diffuse."]
    ends = Counter([*graph.segments["from"], *graph.segments["to"]])
    nodes = zip(graph.nodes["node"], graph.nodes["inflow"], strict=True)
    if not (dead := [repr(str(name)) for name, inflow in nodes if ends[name] == 1 and not inflow]):
        return []
    more = f" and {len(dead) - _NAMED:,} more" * (len(dead) > _NAMED)
    return [f"Dead ends, into which molecules only diffuse: {', '.join(dead[:_NAMED])}{more}."]


def score_notes(points: Sequence[Point]) -> list[str]:
    return (
        _accuracy_notes(points)
        + _trellis_notes(points)
        + _event_notes(points)
        + _code_word_notes(points)
        + _relay_notes(points)
    )


def _relay_notes(points: Sequence[Point]) -> list[str]:
    notes = []
    if any(point.relays for point in points):
        notes.append(
            "bit_rate counts the time that the relays take, and molecules_per_bit their molecules."
        )
    if any(point.relays and point.receiver.estimated for point in points):
        notes.append("No Cramér–Rao bound is given after a relay, whose releases are random.")
    relayings = (point.relaying for point in points if point.events or point.link.agents)
    if any(each.is_fed_back(n) for each in relayings if each for n in range(len(each.relays))):
        notes.append(
            "A relay subtracts its own molecules as the channel is at the start, even with "
            "tracking. After a change that can cost errors; a species of its own avoids them."
        )
    if any(relay.policy == "amplify" for point in points for relay in point.relays):
        notes.append(
            "A relay that amplifies passes its noise on. The next receiver's model has the mean of "
            "that signal but not that noise, so any standard errors that it gives are too small."
        )
    return notes


def _code_word_notes(points: Sequence[Point]) -> list[str]:
    if not any(p.receiver.kind == "threshold" and p.frame.shares[0].size > 1 for p in points):
        return []
    return [
        "The receiver threshold decodes each symbol whole, from the counts of all its slots and "
        "species. That is soft-decision decoding, with no hard decision on a slot."
    ]


def _event_notes(points: Sequence[Point]) -> list[str]:
    kinds = {point.receiver.kind for point in points}
    if not points[0].events or not all(
        k in BUILT_IN and not declared(k).is_tracking for k in kinds
    ):
        return []
    return [
        "The receiver takes the channel as constant, so its estimates and their errors do not "
        "allow for the events. Only tracking follows them."
    ]


def _trellis_notes(points: Sequence[Point]) -> list[str]:
    searching = (
        p for point in points for p in point.hops if p.receiver.kind in ("sequence", "covariance")
    )
    setups = dict.fromkeys(point.setup for point in searching if not point.is_on_off)
    sizes = (whole_states(setup.responses) for setup in setups)
    if not (states := next((each for each in sizes if each > FULL.survivors), None)):
        return []
    return [
        f"The whole trellis would have {states:,} states, so the search keeps the {FULL.survivors} "
        "likeliest. Where errors are common, it may then make more than an exhaustive search."
    ]


def _accuracy_notes(points: Sequence[Point]) -> list[str]:
    choices = {
        (p.receiver.candidates, p.channel.distance) for p in points if not p.receiver.estimated
    }
    for candidates, distance in choices:
        is_between = min(candidates) < distance < max(candidates)  # beyond them is a warning
        if is_between and not np.isclose(candidates, distance, 1e-9, 0).any():
            return ["A true distance is not in receiver.candidates, so its accuracy must be 0."]
    return []


def span(values: Iterable[Any], unit: str | None) -> str:
    """One value, or the range of several: "2 um to 5 um"."""
    distinct = sorted(set(values) - {None})
    if isinstance(distinct[0], str):
        return " or ".join(distinct)
    return " to ".join(dict.fromkeys(brief(each, unit) for each in (distinct[0], distinct[-1])))


def brief(value: Any, unit: str | None) -> str:
    """A setting's value to four digits, with its unit."""
    if isinstance(value, tuple) and not isinstance(value, OnSegment):
        return f"[{', '.join(brief(each, unit) for each in value)}]"
    if not isinstance(value, float):
        return str(value)
    if unit in ("m", "s", "m/s", "M"):
        return spell(float(f"{value:.4g}"), unit)
    return f"{value:.4g} {unit or ''}".strip()


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
