"""Speed and memory, as ratios to baselines measured in the same run.

Run it with the checkout's Python: .venv/bin/python scripts/benchmark.py
"""

import argparse
from pathlib import Path

from bench import commands, engines, fitting, grids, nodes, peers, refusals, trials
from bench.scaling_plot import save_plot

LINE = "{:<40}{:<26}{:<22}{}"
SECTIONS = {
    "engines": engines.measure,
    "trials": trials.measure,
    "alphabets": trials.measure_alphabets,
    "scaling": trials.measure_scaling,
    "commands": commands.measure,
    "nodes": nodes.measure,
    "compiling": commands.measure_compiling,
    "refusals": refusals.measure,
    "fitting": fitting.measure,
    "grids": grids.measure,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=[*SECTIONS, "peers"], help="repeatable")
    parser.add_argument(
        "--smoldyn-python", metavar="PATH", help="a Python that has Smoldyn; by default this one"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also save the scaling plot")
    options = parser.parse_args()
    print(LINE.format("what", "measured", "ratio", "target"))
    for name in options.only or [*SECTIONS, "peers"]:
        for row in peers.measure(options.smoldyn_python) if name == "peers" else SECTIONS[name]():
            print(LINE.format(*row), flush=True)
    if options.plot:
        save_plot(options.plot)


if __name__ == "__main__":
    main()
