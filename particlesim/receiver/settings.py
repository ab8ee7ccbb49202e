"""What a receiver may assume."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Sequence, Sized
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from analytic.aliases import (
    CubicMetresPerSecond,
    Metres,
    MetresPerSecond,
    Molar,
    Pascals,
    PerMolarSecond,
    PerSecond,
    Seconds,
    SquareMetresPerSecond,
)
from analytic.chain import MAX_MOLECULES, MAX_SENSORS
from analytic.demands import opened, resolve
from analytic.frame import Frame, later_symbols
from analytic.geometry.grid import Grid, grid_for
from analytic.geometry.interface import (
    Demands,
    Geometry,
    is_built_in,
    is_placed,
    open_keys,
    sensors_of,
)
from analytic.inputs.checks import is_listing, listed, real, signed, spell, whole
from analytic.inputs.diagnostics import Diagnostic, Fix, unused
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import AUTO, KNOWN, between, settle_fields
from analytic.parameters import (
    SIGNED,
    UNITS,
    checked_parameters,
    own_values,
    quantity_of,
    require_one_rate,
    require_parameters,
    value_of,
    with_values,
)
from analytic.setup import (
    Setup,
    Transmitter,
    require_reached,
    setup_of,
    with_trailing_guard,
    with_transmitters,
)
from analytic.timeline import Event
from particlesim.receiver.kinds import OPTIONAL_SETTINGS, declared

MAX_CANDIDATES = 10_000
PAPER_CANDIDATES = (130e-6, 135e-6, 140e-6, 145e-6, 150e-6, 155e-6, 160e-6)


@dataclass(frozen=True, kw_only=True)
class ReceiverSettings:
    """The `[receiver]` table of a scenario, in SI units. Every default is the paper's.

    Attributes:
        kind: "dfe" (the paper's Algorithm 1), "threshold", "sequence", "covariance", "tracking",
            or a name of your own.
        candidates: The distances to choose from. One alone is assumed; "known" is the true one.
        memory: L, the past decisions that the DFE feeds back.
        max_iterations: The DFE's T_max. With 0 the distance comes from the pilots alone.
        offset: How long after a release "dfe" and "threshold" open the window that decides it: a
            multiple of T_s, or "auto" for the one with the least BER on the channel.
        estimate: Parameters to estimate continuously, in place of choosing a candidate.
        delay: The symbols that "tracking" waits after a symbol's end before it decides.
        drift: The relative change per symbol that "tracking" expects, as a standard deviation.
        distance_bounds, velocity_bounds, ...: (low, high) for an estimated parameter; see
            `bounds` for the default. Several of a kind, such as two segments' radii, share one
            pair, or have a list of pairs in the order of `estimate`.
        sensors: The numbers of those that it reads; by default all that no relay uses.

    >>> ReceiverSettings(kind="sequence", estimate=["distance", "velocity"]).estimated
    ('distance', 'velocity')
    """

    kind: str = "dfe"
    candidates: tuple[Metres, ...] | Any = PAPER_CANDIDATES
    memory: int = 2
    max_iterations: int = 5
    offset: Seconds | Any = 0.0
    estimate: tuple[str, ...] = ()
    delay: int = 4
    drift: float = 0.002
    distance_bounds: tuple[Metres, ...] = ()
    velocity_bounds: tuple[MetresPerSecond, ...] = ()
    diffusion_bounds: tuple[SquareMetresPerSecond, ...] = ()
    k_on_bounds: tuple[PerMolarSecond, ...] = ()
    k_off_bounds: tuple[PerSecond, ...] = ()
    receptor_concentration_bounds: tuple[Molar, ...] = ()
    adsorption_bounds: tuple[MetresPerSecond, ...] = ()
    molecules_bounds: tuple[float, ...] = ()
    position_bounds: tuple[Metres, ...] = ()
    radius_bounds: tuple[Metres, ...] = ()
    height_bounds: tuple[Metres, ...] = ()
    width_bounds: tuple[Metres, ...] = ()
    flow_rate_bounds: tuple[CubicMetresPerSecond, ...] = ()
    inflow_bounds: tuple[CubicMetresPerSecond, ...] = ()
    pressure_bounds: tuple[Pascals, ...] = ()
    sensors: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        given = self.candidates
        if is_listing(given) and isinstance(given, Sized) and len(given) > MAX_CANDIDATES:
            raise _bad_candidates("receiver.candidates")  # before each is converted
        settle_fields(
            self,
            "receiver",
            kind=_name,
            candidates=_candidates,
            memory=between(0, 100_000),
            max_iterations=between(0, 1000),
            offset=_offset,
            delay=between(0, 1000),
            drift=_share,
            estimate=checked_parameters,
            sensors=_sensor_numbers,
            **{f"{name}_bounds": _pairs for name in UNITS},
        )

    def at(self, channel: Geometry) -> ReceiverSettings:
        """With the channel's distance in place of "known", unless it is to be estimated."""
        if self.candidates != KNOWN:
            return self
        is_sought = "distance" in self.estimated
        return replace(self, candidates=PAPER_CANDIDATES if is_sought else (channel.distance,))

    def offset_samples(self, frame: Frame) -> int:
        """The offset in samples, once it is a time."""
        return frame.samples_in("receiver.offset", self.offset)

    def overruled(self) -> str | None:
        """A warning, if "known" gives way to an estimate of the distance."""
        return str(problem) if (problem := known_but_estimated(self)) else None

    def on_grid(
        self,
        channel: Geometry,
        frame: Frame,
        events: Sequence[Event] = (),
        intervals: Iterable[float] = (),
        distances: Sequence[float] = (),
    ) -> Geometry:
        """`channel` on one grid for all candidates and bounds, and for other true `distances`."""
        values, seeks = self._searched(channel, frame)
        if distances:
            values["distance"] = [*values.get("distance", ()), *distances]
        return resolve(
            channel, frame, events, values=values, intervals=intervals, seeks_distance=seeks
        ).channel

    @property
    def estimated(self) -> tuple[str, ...]:
        """The parameters that are estimated continuously."""
        return self.estimate or declared(self.kind).estimates

    def unused(self) -> dict[str, str]:
        """The settings that differ from their default but have no effect, each with the reason."""
        reasons = {
            f"{name}_bounds": f"receiver.estimate does not name {name}"
            for name in UNITS
            if name not in map(quantity_of, self.estimated)
        }
        for name in OPTIONAL_SETTINGS:
            if name not in declared(self.kind).uses:
                reasons[name] = f"the kind {self.kind} does not use it"
        if self.estimated:
            reasons["max_iterations"] = "receiver.estimate replaces the DFE's iterations"
            is_assumed = not self._has_choice
            if self.distance_bounds or ("distance" in self.estimated) == is_assumed:
                reasons["candidates"] = "receiver.estimate replaces the choice of a candidate"
        return {k: why for k, why in reasons.items() if getattr(self, k) != getattr(type(self), k)}

    def given_bounds(self, name: str) -> tuple[float, ...]:
        """(low, high) for an estimated parameter; empty if they are not set."""
        given: Any = getattr(self, f"{quantity_of(name)}_bounds")
        if not given or not isinstance(given[0], tuple):
            return tuple(given)
        alike = [each for each in self.estimated if quantity_of(each) == quantity_of(name)]
        if len(alike) != len(given):
            raise refusal(
                "{key} has {count} pairs, but {receiver.estimate} names {named} of that kind.",
                advice="Give one [low, high] for each, or one for all.",
                key=bounds_key(name),
                count=len(given),
                named=len(alike),
            )
        return tuple(given[alike.index(name)])

    def bounds(self, name: str, channel: Geometry, frame: Frame) -> tuple[float, float]:
        """Where to search for a parameter.

        Unless bounds are set, the distance is sought in the whole channel, or near the
        candidates if those are set; and a position in the whole channel, or on its own segment.
        Any other value is known only to the nearest power of two, and sought within a factor of
        three of that.
        """
        if given := self.given_bounds(name):
            return given[0], given[1]
        if name == "distance" or quantity_of(name) == "position":
            grid = grid_for(channel, Demands()) if open_keys(opened(channel)) else Grid(channel)
            if name != "distance":
                return grid.position_range(name)
            if self.candidates == PAPER_CANDIDATES or not self._has_choice:
                return grid.search_range
            (low, high), contact = grid.distance_range, grid.contact_distance
            gaps = [each - contact for each in self.candidates]
            return max(low, contact + 0.8 * min(gaps)), min(high, contact + 1.25 * max(gaps))
        if (value := value_of(name, channel, frame)) == 0:
            key = bounds_key(name)
            raise refusal(
                "{name} is 0, which gives no scale.", name=name, key=key, advice="Set {key}."
            )
        rough = math.copysign(2.0 ** round(math.log2(abs(value))), value)
        return min(rough / 3, rough * 3), max(rough / 3, rough * 3)

    def check(self, channel: Geometry, frame: Frame) -> None:
        """Raise if these settings cannot work on this channel and frame."""
        grid = Grid(self.on_grid(channel, frame))
        if self.offset != AUTO:
            self.offset_samples(frame)
        if grid.receptors and (self.estimated or declared(self.kind).needs_linear_channel):
            raise refusal(
                "With {channel.receptors} the counts are not linear in the symbols, which "
                "{receiver.estimate}, tracking and covariance rely on.",
                advice="Use the kind dfe or sequence.",
            )
        if is_built_in(channel) and "distance" not in channel.parameters:
            self._require_known(channel)
        if self.estimated:
            self._check_bounds(grid, frame)
        if not self.estimated or self._assumes_distance:
            low, high = (pick(self.at(channel).candidates) for pick in (min, max))
            # Candidates that miss the channel's own distance were meant for another channel.
            fix = None if low <= channel.distance <= high else {"receiver.candidates": KNOWN}
            for distance in (low, high):
                context = "{receiver.candidates} holds {value}, which cannot work: "
                with attributed_to_receiver(context, fix, value=spell(distance, "m")):
                    grid.changed(distance=distance)
        if (self.estimated or self._has_choice) and not frame.shares[list(frame.pilots)].any():
            raise refusal(
                "{frame.pilots} releases no molecules, so the channel cannot be estimated.",
                symbol=frame.shares.sum(axis=(1, 2)).argmax(),
                advice="Put a {symbol} in the pilots, or give {receiver.candidates} one distance "
                "and {receiver.estimate} none.",
            )

    def conceal(self, channel: Geometry, frame: Frame) -> tuple[Geometry, Frame, ReceiverSettings]:
        """What a receiver is given: no true value of anything that it has to estimate.

        An estimated value is replaced by the middle of its bounds, which are filled in.
        """
        channel = self.on_grid(channel, frame)
        bounds = {name: self.bounds(name, channel, frame) for name in self.estimated}
        values = {name: (low + high) / 2 for name, (low, high) in bounds.items()}
        if not self.estimated or self._assumes_distance:
            values["distance"] = self.at(channel).candidates[0]
        filled: dict[str, Any] = {}
        for name, pair in bounds.items():
            filled.setdefault(f"{quantity_of(name)}_bounds", []).append(pair)
        if "molecules" in values:
            frame = replace(frame, molecules=min(math.ceil(values["molecules"]), MAX_MOLECULES))
        assumed = with_values(Grid(channel), values).channel
        if is_placed(channel) and self._assumes_distance:  # which follows from the positions
            filled["candidates"] = (assumed.distance,)
        return assumed, frame, replace(self.at(channel), **filled)

    def _searched(self, channel: Geometry, frame: Frame) -> tuple[dict[str, Any], bool]:
        """The values that the grid must allow for; and whether the distance may be anywhere."""
        seeks = "distance" in self.estimated and not self.distance_bounds
        values: dict[str, Any] = {}
        if not self.estimated or self._assumes_distance:
            values["distance"] = self.at(channel).candidates
        for name in self.estimated:
            is_anywhere = quantity_of(name) in ("distance", "position") and not self.given_bounds(
                name
            )
            if name in channel.parameters and not is_anywhere:
                with suppress(InputError):  # refused by `check`
                    values[name] = self.bounds(name, channel, frame)
        return values, seeks

    @property
    def _assumes_distance(self) -> bool:
        return not self._has_choice and "distance" not in self.estimated

    @property
    def _has_choice(self) -> bool:
        return self.candidates != KNOWN and len(self.candidates) > 1

    def _check_bounds(self, grid: Grid, frame: Frame) -> None:
        require_parameters(grid.channel, self.estimated)
        require_one_rate(grid.channel, frame, self.estimated)
        for name in set(self.estimated).intersection(*own_values(frame)):
            raise refusal(
                "Each species has its own {name}, so the counts say nothing of the channel's.",
                name=name,
                advice="Leave it out of one [[species]], or of {receiver.estimate}.",
            )
        bounds = {name: self.bounds(name, grid.channel, frame) for name in self.estimated}
        highest = {name: high for name, (_, high) in bounds.items()}
        low, high = bounds.get("distance", (grid.distance, grid.distance))
        if "distance" in bounds and low >= high:
            raise refusal(
                "The distance has no room to be estimated.",
                advice="Set {receiver.distance_bounds}.",
            )
        keys = list(dict.fromkeys(map(bounds_key, bounds)))
        for distance in (low, high):
            with attributed_to_receiver("At the limit of {keys: and }: ", keys=keys):
                with_values(grid, highest | {"distance": distance})
                if grid.is_placed:  # where a lower value can be the faster one
                    with_values(grid, {name: low for name, (low, _) in bounds.items()})

    def _require_known(self, channel: Geometry) -> None:
        if not self.estimated and self.at(channel).candidates != (channel.distance,):
            since = f"in a {channel.geometry} the positions give the way, not a distance"
            raise InputError(unused("receiver.candidates", since=since))


def bounds_key(name: str) -> str:
    return f"receiver.{quantity_of(name)}_bounds"


def setup_for(
    settings: ReceiverSettings,
    channel: Geometry,
    frame: Frame,
    events: Sequence[Event] = (),
    transmitters: Sequence[Transmitter] = (),
    intervals: Iterable[float] = (),
    positions: Sequence[Any] = (),
) -> Setup:
    """On a grid that also serves the receiver's candidates and bounds, and reads its sensors.

    `positions` are those of other nodes that release.
    """
    channel = with_transmitters(channel, transmitters)
    values, seeks = settings._searched(channel, frame)
    demands: dict[str, Any] = {"values": values, "intervals": intervals, "seeks_distance": seeks}
    setup = setup_of(channel, frame, events, transmitters, positions=positions, **demands)
    if (last := max(settings.sensors, default=0)) >= (count := len(sensors_of(channel))):
        cause = "{receiver.sensors} holds {number}, but the last sensor is number {last}."
        raise refusal(cause, advice="They are numbered from 0.", number=last, last=count - 1)
    setup = setup.reading(settings.sensors)
    if not positions:
        require_reached(setup.grids)
    return with_joint_guard(setup, settings) if len(transmitters) > 1 else setup


def with_joint_guard(setup: Setup, settings: ReceiverSettings) -> Setup:
    """Unless the frame names its guard: until every pulse has come, and every window has closed."""
    guarded = with_trailing_guard(setup)
    if setup.frame.guard_symbols is not None or not settings.offset:
        return guarded
    trailing = guarded.frame.guard_symbols or 0
    if settings.offset == AUTO:  # which opens the window before the pulse has gone
        return setup.with_frame(guard_symbols=trailing + 1)
    waited = later_symbols(setup.frame, settings.offset_samples(setup.frame))
    return setup.with_frame(guard_symbols=max(trailing, waited))


def with_defaults(
    settings: ReceiverSettings, channel: Geometry, transmitters: Sequence[Transmitter] = ()
) -> ReceiverSettings:
    """The paper's candidates suit neither placed nodes nor several [[transmitters]].

    Positions are known unless they are estimated, which `tracking` does by default. Several
    distances are sought. One table is the same as none, but for `sequence`: files rely on its
    seeking the distance.
    """
    if is_placed(channel) or any(each.position is not None for each in transmitters):
        distances = sum(each.distance is not None for each in transmitters)
        is_sought = distances > 1 and settings.candidates == PAPER_CANDIDATES
        if not settings.estimate and (settings.estimated or is_sought):
            settings = replace(settings, estimate=("distance" if distances else "position",))
        if settings.candidates == PAPER_CANDIDATES and "distance" not in settings.estimated:
            settings = replace(settings, candidates=KNOWN)
        return settings
    tables = len(transmitters)
    is_sought = tables > 1 or (tables == 1 and settings.kind == "sequence")
    if is_sought and settings.candidates == PAPER_CANDIDATES and not settings.estimated:
        return replace(settings, estimate=("distance",))
    return settings


def known_but_estimated(settings: ReceiverSettings) -> Diagnostic | None:
    if settings.candidates == KNOWN and "distance" in settings.estimated:
        return unused(
            "receiver.candidates", since='"known" is not used where the distance is estimated'
        )
    return None


def require_effect(sweep: Collection[ReceiverSettings]) -> None:
    """Raise if a setting would be ignored. In a sweep, it need only matter to some receivers."""
    for each in sweep:
        for name, reason in each.unused().items():
            same = (other for other in sweep if getattr(other, name) == getattr(each, name))
            if all(name in other.unused() for other in same):
                raise InputError(unused(f"receiver.{name}", since=reason))


@contextmanager
def attributed_to_receiver(context: str, fix: Fix | None = None, **values: Any) -> Iterator[None]:
    """A channel that is refused in here is a receiver's guess, which `context` names."""
    try:
        yield
    except InputError as error:
        problem = error.diagnostic.reworded({"channel.distance": "the distance"})
        problem = problem.within(context, **values)
        if fix:
            problem = problem.with_fix(fix)
        raise InputError(
            problem if problem.fix else problem.with_advice("Keep within that.")
        ) from None


def _name(key: str, value: object) -> str:
    if not isinstance(value, str):
        raise refusal('{key} must be a name, such as "dfe", not {value!r}.', key=key, value=value)
    return value


def _offset(key: str, value: object) -> object:
    return AUTO if isinstance(value, str) and value == AUTO else real(key, value)


def _share(key: str, value: object) -> float:
    if (share := real(key, value)) > 1:
        raise refusal(
            "{key} is {share:g}.", key=key, share=share, advice="Give a share of at most 1."
        )
    return share


def _candidates(key: str, value: object) -> object:
    if isinstance(value, str) and value == KNOWN:
        return KNOWN
    distances = tuple(real(key, each) for each in listed(key, value, '[150e-6] or "known"'))
    if not 1 <= len(set(distances)) == len(distances) <= MAX_CANDIDATES:
        raise _bad_candidates(key)
    return distances


def _bad_candidates(key: str) -> InputError:
    cause = "{key} must list 1 to {most:,} distances, each once."
    return refusal(cause, key=key, most=MAX_CANDIDATES)


def _sensor_numbers(key: str, value: object) -> tuple[int, ...]:
    given = listed(key, value, "[0, 1]") if is_listing(value) else [value]
    numbers = tuple(whole(key, each, 0, MAX_SENSORS - 1) for each in given)
    if len(set(numbers)) < len(numbers):
        raise refusal("{key} names a sensor twice.", advice="Name each once.", key=key)
    return numbers


def _pairs(key: str, value: object) -> tuple[Any, ...]:
    given = listed(key, value, "[low, high]")
    if not given or not all(map(is_listing, given)):
        return _pair(key, given)
    pairs = tuple(_pair(key, tuple(each)) for each in given)
    return pairs if len(pairs) > 1 else pairs[0]


def _pair(key: str, given: tuple[object, ...]) -> tuple[float, ...]:
    check = signed if quantity_of(key).removesuffix("_bounds") in SIGNED else real
    bounds = tuple(check(key, each) for each in given)
    if bounds and (len(bounds) != 2 or bounds[0] >= bounds[1]):
        raise refusal("{key} must be [low, high], with low below high.", key=key)
    return bounds
