"""Whole trials: symbols, particle counts, a receiver, and scoring."""

from collections.abc import Iterator

from analytic import Frame
from particlesim import ReceiverSettings, RunSettings, Scenario, load_scenario, run

from bench.commands import CASES
from bench.timing import Job, Row, medians, noise_floor, peak_megabytes

TRIALS = 500
# The settings, the molecules, the trials that take about half a second, and the target in floors.
RECEIVERS = {
    "dfe": (ReceiverSettings(), 6000, 1500, 5),
    "sequence": (ReceiverSettings(kind="sequence"), 200, 500, 10),
    "covariance": (ReceiverSettings(kind="covariance"), 200, 100, 40),
    "sensing": (ReceiverSettings(kind="sequence", estimate=("distance",)), 800, 200, 20),
    "tracking": (ReceiverSettings(kind="tracking"), 800, 100, 40),
}


def study(
    name: str = "dfe", data_symbols: int = 1000, trials: int = TRIALS, workers: int = 1
) -> Job:
    receiver, molecules, _, _ = RECEIVERS[name]
    scenario = Scenario(
        frame=Frame(molecules=molecules, data_symbols=data_symbols),
        receiver=receiver,
        run=RunSettings(trials=trials),
    )
    return lambda: run(scenario, workers=workers)


def endless(data_symbols: int) -> Job:
    settings = {"receiver.kind": "sequence", "frame.data_symbols": data_symbols, "run.trials": 20}
    scenario = load_scenario("sphere", settings)
    return lambda: run(scenario, workers=1)


def measure() -> Iterator[Row]:
    for name, (_, _, trials, target) in RECEIVERS.items():
        floors, time = medians(
            lambda: [noise_floor().shape for _ in range(2000)], study(name, trials=trials), rounds=7
        )
        ratio = f"{time / trials / (floors / 2000):.1f}× floor"
        yield Row(f"{name} trial", f"{time / trials * 1e6:,.0f} µs", ratio, f"≤ {target}")
    lengths = {
        name: (study(name, 1000, 100), study(name, 10_000, 100)) for name in ("dfe", "sequence")
    }
    for name, jobs in (
        lengths | {"sequence on a sphere": (endless(1000), endless(10_000))}
    ).items():
        short, long = medians(*jobs, rounds=3)
        yield Row(f"{name}, 10× the frame", f"{long:.2f} s", f"{long / short:.1f}×", "about 10")


def measure_alphabets() -> Iterator[Row]:
    """Against on-off keying, with `sequence` at the known distance; for as many symbols."""

    def trials(changes: dict[str, object]) -> Job:
        scenario = load_scenario(CASES / "manchester.toml", changes | {"run.trials": TRIALS})
        return lambda: run(scenario, workers=1)

    def modulated(name: str, order: int, molecules: int) -> Job:
        frame = Frame(modulation=name, order=order, molecules=molecules)
        receiver = ReceiverSettings(kind="sequence", candidates="known")
        scenario = Scenario(frame=frame, receiver=receiver, run=RunSettings(trials=TRIALS))
        return lambda: run(scenario, workers=1)

    others = {"2-MoSK": ("mosk", 2, 200), "4-PPM": ("ppm", 4, 2000), "4-CSK": ("csk", 4, 2000)}
    jobs = {"Manchester": trials({})} | {name: modulated(*each) for name, each in others.items()}
    on_off, *times = medians(trials({"frame.alphabet": [[0], [1]]}), *jobs.values(), rounds=5)
    for name, time in zip(jobs, times, strict=True):
        ratio, target = f"{time / on_off:.1f}× on-off keying", "≤ 2" * (name == "Manchester")
        yield Row(f"{name} trial", f"{time / TRIALS * 1e6:,.0f} µs", ratio, target)


def measure_scaling() -> Iterator[Row]:
    for name, (_, _, trials, _) in RECEIVERS.items():
        jobs = (study(name, trials=4 * trials, workers=workers) for workers in (1, 2))
        one, two = medians(*jobs, rounds=3)
        yield Row(f"two workers, {name}", f"{two:.2f} s", f"{one / two:.2f}× one", "≥ 1.7")
    few, many = medians(study(), study(trials=10 * TRIALS), rounds=3)
    yield Row("10× the trials", f"{many:.2f} s", f"{many / few:.1f}×", "about 10")
    few, many = (peak_megabytes(study(trials=trials)) for trials in (TRIALS, 10 * TRIALS))
    yield Row("memory, 10× the trials", f"{many:.1f} MB", f"{many / few:.2f}×", "1")
    few, many = medians(sweep(5), sweep(50), rounds=3)
    yield Row("10× the sweep points", f"{many:.2f} s", f"{many / few:.1f}×", "about 10")


def sweep(points: int) -> Job:
    scenario = Scenario(
        run=RunSettings(trials=50), sweep={"frame.molecules": range(2400, 2400 + points)}
    )
    return lambda: run(scenario, workers=1)
