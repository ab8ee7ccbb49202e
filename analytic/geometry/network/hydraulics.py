"""A network's flows, by nodal analysis of its hydraulic resistances."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse import csgraph

from analytic.aliases import Floats, Integers
from analytic.geometry.network.parts import Port, Segment
from analytic.geometry.network.shapes import shape_of
from analytic.inputs.checks import suggestion
from analytic.inputs.errors import refusal

_ROUNDING = 1e-9  # of the largest flow rate
_NAMED = 4  # nodes in a message


class Flows(NamedTuple):
    """In SI units. A flow rate is positive from a segment's `from` to its `to`."""

    nodes: dict[str, int]
    ends: Integers  # (2, segments): the nodes `from` and `to`
    lengths: Floats
    areas: Floats
    dispersion_factors: Floats  # as in `Shape`
    half_widths: Floats
    rates: Floats
    pressures: Floats  # by node
    inflows: Floats  # by node, from outside; negative where fluid leaves

    @property
    def velocities(self) -> Floats:
        return self.rates / self.areas


@lru_cache(maxsize=64)
def flows_of(segments: Sequence[Segment], ports: Sequence[Port], viscosity: float) -> Flows:
    """Q = G (p_from − p_to) in each segment without a pump, and the flows at each node add up.

    That is one sparse system for the pressures that are not given. In a part of the network where
    none is given, they count from the part's first node.
    """
    names = dict.fromkeys(name for each in segments for name in (each.from_, each.to))
    nodes, size = {name: index for index, name in enumerate(names)}, len(names)
    ends = np.array([(nodes[each.from_], nodes[each.to]) for each in segments]).T
    lengths = np.array([each.length for each in segments])
    areas, conductance_factors, dispersion_factors, half_widths = np.array(
        list(map(shape_of, segments))
    ).T
    is_pump = np.array([each.flow_rate is not None for each in segments])
    pumped = np.array([each.flow_rate or 0.0 for each in segments])
    conductances = np.where(is_pump, 0.0, conductance_factors / (viscosity * lengths))
    signs, columns = np.repeat([1.0, -1.0], len(segments)), np.tile(np.arange(len(segments)), 2)
    incidence = sparse.csr_array((signs, (ends.ravel(), columns)), (size, len(segments)))

    pressures, fed = _at_ports(ports, nodes)
    is_given = ~np.isnan(pressures)
    supply = fed - incidence @ pumped
    for part in _parts(ends[:, ~is_pump], size):
        if not is_given[part].any():
            largest = np.abs([*fed, *pumped]).max()
            _require_balance(supply[part], largest, np.array([*nodes])[part], bool(is_given.any()))
            pressures[part[0]] = 0.0
    laplacian = sparse.csr_array(incidence * conductances @ incidence.T)
    # Counted from one that is given, so that equal pressures drive no flow by rounding.
    base, free = np.nanmin(pressures), np.flatnonzero(np.isnan(pressures))
    pressures = np.nan_to_num(pressures - base)
    if free.size:
        rest = (supply - laplacian @ pressures)[free]
        pressures[free] = scipy.sparse.linalg.spsolve(laplacian[free][:, free].tocsc(), rest)
    drops = incidence.T @ pressures
    drops[np.abs(drops) < 1e-13 * np.abs(pressures).max()] = 0
    rates = conductances * drops + pumped
    inflows = np.where(is_given, incidence @ rates, fed)
    inflows[np.abs(inflows) < 1e-3 * _ROUNDING * np.abs(rates).max()] = 0
    return Flows(
        nodes,
        ends,
        lengths,
        areas,
        dispersion_factors,
        half_widths,
        rates,
        pressures + base,
        inflows,
    )


def node_index(nodes: dict[str, int], name: str, key: str) -> int:
    if name not in nodes:
        hint = suggestion(name, nodes) if len(nodes) <= 20 else "Check the names in the segments."
        cause = "{key} names the node {name!r}, at which no segment ends."
        raise refusal(cause, advice="{hint}", key=key, name=name, hint=hint)
    return nodes[name]


def _at_ports(ports: Sequence[Port], nodes: dict[str, int]) -> tuple[Floats, Floats]:
    """By node: the pressure, which is NaN unless it is given, and the given inflow."""
    pressures, inflows, seen = np.full(len(nodes), np.nan), np.zeros(len(nodes)), set()
    for number, port in enumerate(ports):
        key = f"channel.ports.{number}.node"
        node = node_index(nodes, port.node, key)
        if node in seen:
            cause = "{key} gives the node {name!r} a second port."
            raise refusal(cause, advice="Keep one.", key=key, name=port.node)
        seen.add(node)
        pressures[node], inflows[node] = (
            np.nan if port.pressure is None else port.pressure,
            port.inflow or 0,
        )
    return pressures, inflows


def _parts(ends: Integers, size: int) -> list[Integers]:
    """The nodes of each connected component."""
    links = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (size, size))
    labels = csgraph.connected_components(links, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _require_balance(
    supply: Floats, largest: float, names: Iterable[str], is_cut_off: bool
) -> None:
    if abs(excess := supply.sum()) <= _ROUNDING * largest:
        return
    fed = [repr(str(name)) for name, rate in zip(names, supply, strict=True) if rate]
    advice = 'Give an outlet its pressure in {[[channel.ports]]}, such as pressure = "0 Pa".'
    if is_cut_off:
        advice = (
            "They are cut off from the port that has one. Check the nodes' names, which are "
            "case-sensitive, and the pumps: a flow_rate of 0 closes its segment."
        )
    raise refusal(
        "The inflows and pumps at the node{s} {names} cannot balance: {excess:.4g} m^3/s more "
        "fluid {verb}, and no node that they feed has a pressure.",
        advice=advice,
        s="s" * (len(fed) > 1),
        names=", ".join(fed[:_NAMED]) + ", …" * (len(fed) > _NAMED),
        excess=abs(excess),
        verb="enters than leaves" if excess > 0 else "leaves than enters",
    )
