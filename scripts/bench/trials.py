"""Whole trials: symbols, particle counts, a receiver, and scoring."""

from collections.abc import Iterator

from analytic import Frame
from particlesim import ReceiverSettings, RunSettings, Scenario, run

from bench.timing import Job, Row, medians, noise_floor, peak_megabytes

TRIALS = 500


def study(
    kind: str = "dfe", data_symbols: int = 1000, trials: int = TRIALS, workers: int = 1
) -> Job:
    scenario = Scenario(
        frame=Frame(molecules=6000 if kind == "dfe" else 200, data_symbols=data_symbols),
        receiver=ReceiverSettings(kind=kind),
        run=RunSettings(trials=trials),
    )
    return lambda: run(scenario, workers=workers)


def measure() -> Iterator[Row]:
    floor, dfe, sequence = medians(
        lambda: [noise_floor().shape for _ in range(TRIALS)], study(), study("sequence")
    )
    for kind, time, target in (("dfe", dfe, "≤ 12"), ("sequence", sequence, "≤ 50")):
        yield Row(
            f"{kind} trial", f"{time / TRIALS * 1e6:,.0f} µs", f"{time / floor:.1f}× floor", target
        )
    for kind in ("dfe", "sequence"):
        short, long = medians(study(kind, 1000, 100), study(kind, 10_000, 100), rounds=3)
        yield Row(f"{kind}, 10× the frame", f"{long:.2f} s", f"{long / short:.1f}×", "about 10")


def measure_scaling() -> Iterator[Row]:
    one, two = medians(study(trials=2000), study(trials=2000, workers=2), rounds=7)
    yield Row("two workers", f"{two:.2f} s", f"{one / two:.2f}× one", "≥ 1.7")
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
