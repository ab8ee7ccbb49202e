"""The quickest ways from the transmitter to the sensors, which set the time axis and the cells."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from analytic.aliases import Floats
from analytic.geometry.interface import Route
from analytic.geometry.network.hydraulics import Flows
from analytic.geometry.sensor import OnSegment, Position
from analytic.geometry.store import STORE
from analytic.geometry.transit import rough_timing


class ShortestPaths(NamedTuple):
    routes: tuple[Route, ...]  # one for each sensor
    detours: Floats  # (sensors, segments): the time by way of a segment, over the least; at least 1


def shortest_paths(
    key: object, places: tuple[Position, ...], flows: Flows, dispersions: Floats
) -> ShortestPaths:
    """From the first of `places` to each other. `key` stands for the last two arguments."""
    return STORE.get((shortest_paths, key, places), lambda: _searched(places, flows, dispersions))


def _searched(places: Sequence[Position], flows: Flows, dispersions: Floats) -> ShortestPaths:
    """By Dijkstra's algorithm, on rough travel times in s.

    A step takes L² / (D (Pe + 2)), which joins the limits of flow and of diffusion. Against the
    flow it is given 1 + Pe² times that, a heuristic that only ranks the paths.
    """
    points, (starts, stops, segments, lengths, speeds) = _steps(places, flows)
    spreads = dispersions[segments]
    peclets = np.abs(speeds) * lengths / spreads
    times = lengths**2 / (spreads * (peclets + 2)) * (1 + (speeds < 0) * peclets**2) + 1e-30
    # Of parallel steps only the quickest may stay, since a sparse matrix would add them up.
    order = np.argsort(times)
    pairs = np.column_stack([starts, stops])[order]
    kept = order[np.unique(pairs, axis=0, return_index=True)[1]]
    size = max(starts.max(), *points) + 1
    graph = sparse.csr_array((times[kept], (starts[kept], stops[kept])), (size, size))
    step_of = dict(
        zip(zip(starts[kept].tolist(), stops[kept].tolist(), strict=True), kept, strict=True)
    )
    out, before = csgraph.dijkstra(graph, indices=points[0], return_predecessors=True)
    routes, detours = [], []
    for point, back in zip(points[1:], csgraph.dijkstra(graph.T, indices=points[1:]), strict=True):
        way, here = [], point
        while before[here] >= 0:
            way.append(step_of[before[here], here])
            here = before[here]
        if way:
            routes.append(_route(lengths[way], np.abs(speeds[way]), spreads[way]))
        else:  # at the transmitter, or out of its reach
            nearby = np.flatnonzero(starts == point)[0]
            routes.append(Route(0.0, float(abs(speeds[nearby])), float(spreads[nearby])))
        least = np.full(flows.lengths.size, np.inf)
        np.minimum.at(least, segments, (out + back)[starts])
        quickest = max(out[point], float(np.median(times)) / 100)
        detours.append(np.maximum(least / quickest, 1) if quickest < np.inf else least)
    return ShortestPaths(tuple(routes), np.array(detours))


def _steps(places: Sequence[Position], flows: Flows) -> tuple[list[int], list[Any]]:
    """Each place's point; and for each step its ends, its segment, its length and its speed.

    The points are the nodes and the places on segments. A step joins two that are neighbours, and
    its speed is negative against the flow.
    """
    on_segments = sorted({each for each in places if isinstance(each, OnSegment)})
    points: dict[Any, int] = dict(flows.nodes)
    points |= {place: len(flows.nodes) + index for index, place in enumerate(on_segments)}
    rows = []
    for segment, (start, end) in enumerate(flows.ends.T.tolist()):
        inner = [(points[each], each.at) for each in on_segments if each.segment == segment]
        stops = [(start, 0.0), *inner, (end, flows.lengths[segment])]
        rows += [
            (a, b, segment, max(far - near, 0.0))
            for (a, near), (b, far) in itertools.pairwise(stops)
        ]
    starts, ends, segments, lengths = map(np.array, zip(*rows, strict=True))
    speeds = flows.velocities[segments]
    both_ways = (starts, ends), (ends, starts), (segments,) * 2, (lengths,) * 2, (speeds, -speeds)
    return [points[each] for each in places], [np.append(*pair) for pair in both_ways]


def _route(lengths: Floats, speeds: Floats, spreads: Floats) -> Route:
    """The straight channel whose pulse comes as late, and is as wide, as that along these steps.

    The steps in which the flow rules are taken together, and likewise the others.
    """
    if not (gap := float(lengths.sum())):
        return Route(0.0, float(speeds[0]), float(spreads[0]))
    is_swept, timings = speeds * gap > spreads, []
    if length := lengths[is_swept].sum():
        times = (lengths / np.where(is_swept, speeds, 1))[is_swept]
        variance = 2 * (times * spreads[is_swept]) @ speeds[is_swept] ** -2.0
        speed = length / times.sum()
        timings.append(rough_timing(length, speed, variance * speed**3 / (2 * length)))
    if length := lengths[~is_swept].sum():
        speed, spread = (lengths * ~is_swept) @ np.transpose([speeds, spreads]) / length
        timings.append(rough_timing(length, speed, spread))
    arrival, width = sum(t for t, _ in timings), math.hypot(*(w for _, w in timings))
    dispersion = (width * gap) ** 2 / (2 * arrival**3)
    speed = gap / arrival - 2 * dispersion / gap
    return Route(gap, float(speed * (speed > 1e-9 * gap / arrival)), float(dispersion))
