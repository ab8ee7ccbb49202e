"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A TOML file, or a built-in scenario's name.")
]
Assignments = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Change a key, as in frame.molecules=800. Repeatable."
    ),
]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="The result folder.", show_default="a free one under results/"),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace a different run in --out.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Threads for the trials.", show_default="one per core")
]
