"""Speed and memory, as ratios to baselines measured in the same run.

Run it with the checkout's Python: .venv/bin/python scripts/benchmark.py
"""

import argparse

from rich.console import Console
from rich.table import Table

from bench import engines, grids, trials

SECTIONS = {
    "engines": engines.measure,
    "trials": trials.measure,
    "scaling": trials.measure_scaling,
    "grids": grids.measure,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=SECTIONS, help="repeatable")
    options = parser.parse_args()
    table = Table("what", "measured", "ratio", "target", box=None)
    for name in options.only or SECTIONS:
        for row in SECTIONS[name]():
            table.add_row(*row)
    Console(width=130).print(table)


if __name__ == "__main__":
    main()
