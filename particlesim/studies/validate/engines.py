"""Is the engine right? Test each engine against the exact moments, and against the others."""

import itertools
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.chain import uniformize
from analytic.correlation import covariance_of
from analytic.frame import Frame
from analytic.geometry.grid import Grid
from analytic.moments import mean_counts
from analytic.numerics.convolution import superpose
from analytic.numerics.propagator import Propagator
from analytic.pulse import trailing_symbols
from analytic.response.interface import Response
from analytic.setup import Setup
from particlesim.engine.choose import ENGINES
from particlesim.engine.cost import job_of
from particlesim.engine.plan import frame_plan
from particlesim.link.medium import link_engine
from particlesim.scenario.points import Point
from particlesim.sources import Source, by_engine
from particlesim.studies.validate.significance import covariance_test, longest_stay, mean_test
from particlesim.trials.rows import Row

PROBE = np.array([1, 0, 1, 1, 0, 0, 0, 0], dtype=np.uint8)  # pulses alone and overlapping
FALSE_ALARM = 1e-4  # the chance that right engines fail any test of one validation
RATES = ("diffusion", "velocity", "k_on", "adsorption", "k_off")

_RUNS = 500
# Each engine gets as many molecules as it moves in a few seconds.
_MOST_TRANSITIONS = 6e9  # of `step`, in all
_MOST_JUMPS = 8e5  # of `stride`, for one release
_TIMELINE_RUNS = 50
_TIMELINE_MOLECULES = {"step": 20_000, "stride": 1_000_000}  # in a frame


def probe_of(frame: Frame) -> Bits:
    """`PROBE`; or for another alphabet, its largest symbol, its smallest and one more."""
    if frame.is_on_off:
        return PROBE
    sizes = frame.shares.sum(axis=(1, 2))
    largest = sizes.argmax()
    return np.array([largest, sizes.argmin(), largest, largest ^ 1], dtype=np.uint8)


def probe_setup(part: Setup) -> Setup:
    """For its probe, with more silence where four symbols of it end before the pulses come."""
    grid, frame, (response,) = part.grid, part.frame, part.responses
    count, silence = probe_of(frame).size, max(trailing_symbols(grid, frame), 4)
    start = response.start - response.first_block * frame.symbol_interval
    frame = replace(frame, pilots=(), data_symbols=count, guard_symbols=silence + 4 - count)
    return Setup.single(grid, frame, start=max(round(start / grid.dt), 0) * grid.dt)


def rate_slopes(probe: Setup) -> list[Floats]:
    """How the mean counts of the probe change with each rate that the channel has."""
    grid, (response,) = probe.grid, probe.responses
    names = [name for name in RATES if name in grid.parameters and getattr(grid.channel, name)]
    slopes = response.tangent(names, probe.block_count)[1:, ..., 0] / response.molecules
    slots = response.releases(probe_of(probe.frame))[:, :, 0].T / response.molecules
    by_slot = (map(superpose, each.copy(), slots.copy()) for each in slopes)
    return [np.sum(list(each), axis=0).ravel() for each in by_slot]


def check_engines(part: Setup, seed: int, workers: int) -> Iterator[Row]:
    """A p-value for each test, or NaN where the receiver sees too few molecules to test.

    An engine that cannot serve has one such row, with no molecules and the reason.
    """
    sized, sent = probe_setup(part), probe_of(part.frame)
    plan = frame_plan(sized)
    sizes = {
        "step": _affordable_release(part.grid, sized.frames[0]),
        "stride": int(np.clip(_MOST_JUMPS / plan.samples, 100, 20_000)),
        "tally": 100_000,
    }
    residuals, stay = {}, longest_stay(part.grid, sized.frames[0])
    slopes = rate_slopes(sized)
    for index, (name, molecules) in enumerate(sizes.items()):
        if obstacle := ENGINES[name].obstacle(plan.sizes(molecules)):
            about = {"engine": name, "against": "exact", "molecules": 0}
            yield about | {"test": f"cannot serve: {obstacle}", "p_value": math.nan}
            continue
        probe = sized.with_frame(molecules=molecules)
        source = Source(probe, name, partial(by_engine, engine=ENGINES[name](plan)))
        counts = repeat(source, sent, _RUNS, (seed, index), workers)
        mean = mean_counts(probe, sent).ravel()
        lags = _tested_lags(probe.responses[0], sent)
        count = max(lags.values()) + 1
        covariance = covariance_of(probe.responses[0], sent, 0, count).reshape(count, -1)
        residuals[name] = ((counts - mean) / molecules, mean)
        about = {
            "engine": name,
            "against": "exact",
            "molecules": _RUNS * probe.frame.table[sent].sum(),
        }
        p_value = mean_test(counts - mean, mean, stay, molecules, slopes=slopes)
        yield about | {"test": "mean", "p_value": p_value}
        for test, lag in lags.items():
            p_value = covariance_test(counts - mean, mean, covariance, lag, stay)
            yield about | {"test": test, "p_value": p_value}
    for one, other in itertools.combinations(residuals, 2):
        # In counts of the smaller release, where one molecule weighs most.
        fewer = min(one, other, key=sizes.__getitem__)
        difference = sizes[fewer] * (residuals[one][0] - residuals[other][0])
        p_value = mean_test(difference, residuals[fewer][1], stay)
        about = {
            "engine": one,
            "against": other,
            "molecules": _RUNS * replace(sized.frame, molecules=sizes[one]).table[sent].sum(),
        }
        yield about | {"test": "mean", "p_value": p_value}


def _tested_lags(response: Response, sent: Bits) -> dict[str, int]:
    """In the sensors' joint sequence. Between sensors, it is that of the largest covariance."""
    lags = {"variance": 0, "lag covariance": response.sensors}
    if response.sensors > 1:
        sums = np.abs(covariance_of(response, sent, 0, 2 * response.width).sum(axis=(1, 2)))
        sums[:: response.sensors] = 0
        lags["cross-covariance"] = int(sums.argmax())
    return lags


def check_timeline(point: Point, workers: int) -> Iterator[Row]:
    """The link's mean over a whole frame against the analytic model's, through every event."""
    symbols = point.frame.random_symbols(point.run.seed)
    symbols[0] = probe_of(point.frame)[0]
    fastest = link_engine(point.setup, "particle")
    stay = max(longest_stay(grid, point.frame) for grid in _turning_points(point))
    # Where molecules never leave, each makes transitions until the frame ends.
    jobs = (job_of(grid, point.frame) for grid in _turning_points(point))
    transitions = _TIMELINE_RUNS * max(job.transitions * job.life for job in jobs)
    most = {"step": int(2 * _MOST_TRANSITIONS / (transitions or 1))}
    for index, name in enumerate(dict.fromkeys(["step", fastest]), start=3):
        in_all = min(_TIMELINE_MOLECULES[name], most.get(name, _TIMELINE_MOLECULES[name]))
        molecules = max(in_all // math.ceil(point.frame.shares[symbols].sum()), 1)
        setup = point.setup.with_frame(molecules=molecules)
        source, frame = Source(setup, name), setup.frame
        counts = repeat(source, symbols, _TIMELINE_RUNS, (point.run.seed, index), workers)
        mean = mean_counts(setup, symbols).ravel()
        period = setup.responses[0].width
        yield {
            "engine": name,
            "against": "exact",
            "molecules": _TIMELINE_RUNS * int(frame.table[symbols].sum()),
            "test": "mean along the timeline",
            "p_value": mean_test(counts - mean, mean, stay, molecules, period),
        }


def repeat(source: Source, symbols: Bits, runs: int, seed: tuple[int, int], workers: int) -> Floats:
    """Independent runs of one sequence, shape (runs, samples)."""

    def one(stream: np.random.SeedSequence) -> Floats:
        return source.draw([symbols], np.random.default_rng(stream)).ravel()

    streams = np.random.SeedSequence(seed[0], spawn_key=(0, seed[1])).spawn(runs)
    with ThreadPoolExecutor(workers) as pool:
        return np.array(list(pool.map(one, streams)), dtype=float)


def _turning_points(point: Point) -> set[Grid]:
    """The channel where each event starts and ends; between them its rates change one way."""
    times = [time for event in point.events for time in (event.at, event.at + event.over)]
    timeline = point.timeline
    transitions = (timeline.grid_at(round(time / point.grid.dt)) for time in times)
    return {timeline.grids[0], timeline.grids[-1], *transitions}


def _affordable_release(grid: Grid, frame: Frame) -> int:
    chain = grid.chain()
    propagator = Propagator(chain)
    symbol_steps = frame.samples_per_symbol * frame.steps_per_sample(grid.dt)
    occupancy, steps = chain.b, 0.0
    for _ in range(frame.block_count):
        steps += symbol_steps * occupancy.sum()
        occupancy = propagator.advance(occupancy, symbol_steps)
    transitions = uniformize(chain)[0] * steps * frame.shares[probe_of(frame)].sum() * _RUNS
    return int(np.clip(_MOST_TRANSITIONS / transitions, 1, 1000))
