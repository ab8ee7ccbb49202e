"""The cost of a frame against the molecules released, for every source."""

from pathlib import Path

from particlesim.plots.style import MOLECULES_LABEL, series_style, single_axes, with_style

from bench.engines import one_frame
from bench.timing import medians, noise_floor

_MOST = {"step": 1000, "stride": 100_000, "tally": 10**8, "gaussian": 10**8}


def save_plot(path: Path) -> None:
    with with_style():
        figure, axes = single_axes(MOLECULES_LABEL, "Time for a frame / noise floor")
        for index, (source, most) in enumerate(_MOST.items()):
            sizes = [10**power for power in range(1, 9) if 10**power <= most]
            rounds = 101 if most > 10**6 else 3
            times = [medians(one_frame(source, size), rounds=rounds)[0] for size in sizes]
            floor = medians(noise_floor, rounds=1001)[0]
            axes.loglog(
                sizes, [time / floor for time in times], label=source, **series_style(index)
            )
        axes.legend()
        figure.savefig(path, dpi=170)
