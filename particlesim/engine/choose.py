"""Pick an engine, and run one on a hand-built chain."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

from analytic.aliases import Integers, Seed
from analytic.chain import MAX_STEPS_PER_SAMPLE, Chain, Releases
from analytic.frame import MAX_SAMPLES
from analytic.geometry.interface import Geometry, chain_of
from analytic.geometry.symmetry import counting_chain
from analytic.inputs.checks import choice, generator, whole
from analytic.inputs.errors import InputError, refusal
from analytic.setup import Setup
from particlesim.engine.cost import Job
from particlesim.engine.plan import Engine, Plan, Sizes, frame_sizes
from particlesim.engine.step import Step
from particlesim.engine.stride import Stride
from particlesim.engine.tally import Tally

_NOT_WORTH_A_CHANGE = 1.0  # s; so that a few trials get the same engine as many
_QUICK_TO_BUILD = 50_000  # states
ENGINES: dict[str, type[Engine]] = {"tally": Tally, "stride": Stride, "step": Step}  # fastest first


def choose_engine(
    name: str,
    sizes: Sizes,
    among: Collection[str] = tuple(ENGINES),
    job: Job | None = None,
    frames: int = 1,
) -> type[Engine]:
    """The engine called `name`, or for "particle" the one with the least estimated cost.

    That is the cost of preparing and of `frames` runs of `job`. A hand-built chain has no job.
    """
    obstacles = {each: ENGINES[each].obstacle(sizes) for each in among}
    able = [each for each, obstacle in obstacles.items() if obstacle is None]
    if not able:
        reasons = "; ".join(f"{each}: {obstacle}" for each, obstacle in obstacles.items())
        raise InputError(f"No engine can serve this case ({reasons}). Make it smaller.")
    if name == "particle":
        engines = [ENGINES[each] for each in able]
        if job is None:  # `tally` must follow the chain from each observed state
            is_wide = sizes.states * sizes.observed > 400_000
            return min(engines, key=lambda engine: is_wide and not engine.keeps_positions)
        costs = [engine.cost(job) for engine in engines]
        seconds = [job.stretches * cost.preparing + frames * cost.frame for cost in costs]
        good_enough = min(seconds) + _NOT_WORTH_A_CHANGE
        return next(e for e, each in zip(engines, seconds, strict=True) if each <= good_enough)
    if name not in able:
        raise refusal(
            "The engine {name} cannot serve this case: {reason}.",
            name=name,
            reason=obstacles[name],
            fix={"run.source": able[0]},
        )
    return ENGINES[name]


def counting_sizes(part: Setup) -> Sizes:
    """Those of `frame_plan`; for a large chain those before lumping, unless it admits an engine."""
    grid = part.grid
    most = frame_sizes(part, grid.load())
    if most.states > _QUICK_TO_BUILD:
        # Lumping leaves a state for each place along the channel.
        least = most._replace(states=round(grid.length / grid.dx), observed=1)
        engines = ENGINES.values()
        if all(each.obstacle(least) or not each.obstacle(most) for each in engines):
            return most
    chain = counting_chain(grid)
    return most._replace(states=chain.size, observed=chain.observed.size)


def simulate(
    chain: Chain | Geometry,
    releases: Releases,
    *,
    sample_every: int,
    samples: int,
    engine: str = "particle",
    seed: Seed = None,
) -> Integers:
    """Count the molecules in the chain's observed states at steps M, 2 M, ..., S M.

    Args:
        chain: A `Channel`, or any chain built by hand.
        releases: Any schedule. A release at the step of a sample comes after that sample.
        sample_every: M, in Markov steps.
        samples: S.
        engine: "step", "stride", "tally", or "particle" for the fastest that can serve.
        seed: Equal seeds give equal counts.

    Returns:
        Shape (S,), or (S, sensors) where there are several.

    >>> belt = Chain([[0, 0], [1, 0]], inlet=0, observed=[1], dt=1.0)
    >>> simulate(belt, Releases(steps=[0], counts=7), sample_every=1, samples=3)
    array([0, 7, 0])
    """
    interval = whole("sample_every", sample_every, 1, MAX_STEPS_PER_SAMPLE)
    samples = whole("samples", samples, 0, MAX_SAMPLES)
    releases = Releases(**vars(releases))  # checked again, in case it was edited
    in_time = releases.steps < interval * samples  # later releases cannot be seen
    plan = Plan(chain_of(chain), releases.steps[in_time], interval, samples, releases.spread)
    released = releases.counts[in_time]
    name = choice("engine", engine, ["particle", *ENGINES])
    chosen = choose_engine(name, plan.sizes(released.max(initial=0)))
    counts, sensors = chosen(plan).run(released, generator(seed)), plan.chain.sensor_count
    return counts.reshape(samples, sensors) if sensors > 1 else counts


def serving_all(choices: Sequence[Callable[..., str]], source: str) -> str:
    """One engine for several jobs. Each of `choices` names the engine of a `source`, or raises."""
    names = [choose(source=source) for choose in choices]
    for name in dict.fromkeys(names):
        with suppress(InputError):
            for choose, own in zip(choices, names, strict=True):
                if own != name:
                    choose(source=name)
            return name
    return "step"  # which serves any chain
