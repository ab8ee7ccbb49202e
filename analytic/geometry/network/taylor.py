"""Whether Taylor–Aris dispersion holds in the segments that carry the signal."""

import numpy as np
from scipy import sparse

from analytic.aliases import Floats, Integers
from analytic.geometry.interface import States
from analytic.geometry.network.request import NetworkRequest
from analytic.geometry.transit import rough_timing
from analytic.inputs.diagnostics import Diagnostic
from analytic.numerics.reduction import resolvent

_MIXED = 1.0  # D L / (v a²), below which a molecule passes a segment before it has crossed it
_SLIGHT = 0.1  # a share of D, or of the time on the way
_NAMED = 5


def cautions(channel: NetworkRequest, states: States, segments: Integers) -> list[Diagnostic]:
    """`segments` has that of each state."""
    flows = channel._flows
    is_sheared = channel._dispersions > (1 + _SLIGHT) * channel.diffusion
    crossing = np.abs(flows.velocities) * flows.half_widths**2 / channel.diffusion  # as a length
    if not (is_short := is_sheared & (flows.lengths < _MIXED * crossing)).any():
        return []
    shares = _time_shares(channel, states, segments) * is_short
    if shares.sum() < _SLIGHT:
        return []
    worst = np.argsort(-shares)[: min(np.count_nonzero(shares > 0.01 * shares.max()), _NAMED)]
    warning = Diagnostic(
        "Taylor–Aris dispersion does not hold in {keys}: molecules pass such a segment before they "
        "have diffused across it. The counted ones spend {share:.0%} of their travel time there, "
        "so the real pulse has a steeper front and a longer tail.",
        advice='To see how much, try one alone as a "pipe" or a "duct".',
        keys=[f"channel.segments.{number}" for number in worst],
        share=shares.sum(),
    )
    return [warning]


def _time_shares(channel: NetworkRequest, states: States, segments: Integers) -> Floats:
    """The share of its time that a counted molecule has spent free in each segment.

    With the generator's resolvent R, state j lies on the way in proportion to (R b)_j (Rᵀ h)_j.
    R discounts what comes after several times the last pulse, since a loop has no end.
    """
    inside = states.targets < states.size
    places = states.targets[inside], states.sources[inside]
    generator = sparse.csc_array((states.rates[inside], places), (states.size,) * 2)
    latest = max(rough_timing(gap or channel.dx, *rest)[0] for gap, *rest in channel._routes())
    solve = resolvent(generator - sparse.diags_array(states.leaving()), 5 * latest)
    counted = 1.0 * np.isin(np.arange(states.size), states.observed)
    visits = np.abs(solve(states.inlet) * solve(counted, "T")) * ~states.is_bound
    return np.asarray(
        np.bincount(segments, visits, len(channel.segments)) / (visits.sum() + 1e-300)
    )
