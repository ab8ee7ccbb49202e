"""Everything that a user's program can name: exports, their arguments, flags and keys.

To pin a release: python tests/surface.py > tests/released/COMMIT.json
"""

import inspect
import json

import typer

import analytic
import particlesim
from particlesim.cli.app import app


def arguments(function):
    """By name: the position (None if only by keyword), and the default."""
    listed = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind is not each.VAR_KEYWORD:
            default = "required" if each.default is each.empty else repr(each.default)
            listed[each.name] = [None if each.kind is each.KEYWORD_ONLY else place, default]
    return listed


def members(owner, name):
    yield (
        name,
        arguments(owner) if callable(owner) and not name.endswith(("Error", "Warning")) else {},
    )
    if not inspect.isfunction(owner):
        for attribute in (each for each in dir(owner) if not each.startswith("_")):
            member = getattr(owner, attribute)
            yield (
                f"{name}.{attribute}",
                arguments(member)
                if inspect.isroutine(member) and hasattr(member, "__code__")
                else {},
            )


def returned():
    """Objects that users hold without importing their class, and those with own attributes."""
    channel, frame = analytic.Channel(), analytic.Frame(data_symbols=2)
    pilots = [1, 0, 1, 1, 0, 0, 1, 0]
    scenario = particlesim.load_scenario("base", {"frame.pilots": pilots, "frame.data_symbols": 6})
    recording, _ = particlesim.record(scenario)
    settings = particlesim.ReceiverSettings(estimate=["k_on"])
    return {
        "a chain": channel.chain(),
        "releases": frame.releases([1], channel.dt),
        "a point": scenario.points[0],
        "a recording": recording,
        "a transmission": particlesim.Link(channel, frame, seed=1).run(),
        "a decoding": particlesim.decode(recording, symbol_interval=12, pilots=pilots, symbols=14),
        "a fit": particlesim.fit(recording, channel, scenario.frame, settings),
    }


def surface():
    owners = {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (analytic, particlesim)
        for name in package.__all__
    }
    found = {k: v for name, owner in (owners | returned()).items() for k, v in members(owner, name)}
    for name, command in typer.main.get_command(app).commands.items():
        found[f"particlesim {name}"] = {
            flag if flag.startswith("-") else f"argument {place}": [
                None,
                "required" if each.required else repr(each.default),
            ]
            for place, each in enumerate(command.params)
            for flag in each.opts
        }
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in surface().items())
    print("{", ",\n".join(lines), "}", sep="\n")
