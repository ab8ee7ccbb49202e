"""Imports run one way: each room names the rooms that it may use, and no modules form a circle."""

import ast
import graphlib
from collections import Counter

import pytest

from helpers import ROOT

CHECKS = {"analytic.aliases", "analytic.inputs"}
BELOW_STUDIES = {"files", "engine", "receiver", "link", "sources", "scenario", "trials", "results"}
RESULT_TYPES = {
    "results.result",
    "link.transmission",
    "measured.decoding.symbols",
    "measured.fitting.estimate",
    "measured.packets.decoder",
}
# Every room of `particlesim` may also use `progress` and `analytic`, but no one geometry.
ALLOWED = {
    "analytic.inputs": {"analytic.aliases"},
    "analytic.geometry": CHECKS | {"analytic.chain", "analytic.numerics"},
    "analytic.numerics": CHECKS | {"analytic.chain"},
    "analytic": set(),
    "files": set(),
    "progress": set(),
    "engine": set(),
    "receiver": set(),
    "link": {"engine", "receiver"},
    "sources": {"engine", "link"},
    "scenario": {"files", "receiver", "link", "measured.reading.segments"},
    "trials": {"files", "engine", "receiver", "link", "sources", "scenario"},
    "results": {"files", "scenario"},
    "measured": {"files", "receiver"},
    "studies": BELOW_STUDIES | {"measured"},
    "plots": RESULT_TYPES,
    "cli": {"particlesim", "scenario", "results", "studies", "plots"},
    "__main__": {"cli"},
    "particlesim": set(),
}
KNOW_THE_DUCT = {"scenario.definition"}
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for package in ("analytic", "particlesim")
    for file in (ROOT / package).rglob("*.py")
}


def imports(module):
    """Those inside functions and for type checking too."""
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in FILES)
        elif isinstance(node, ast.ImportFrom) and node.module in FILES:
            inside = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in inside)


def within(module, rooms):
    name = module.removeprefix("particlesim.") + "."
    return [room for room in rooms if name.startswith(room + ".")]


@pytest.mark.parametrize("module", FILES)
def test_imports_run_one_way(module):
    room = within(module, ALLOWED)[0]
    usable = {
        room,
        *ALLOWED[room],
        *(["analytic", "progress"] if module.startswith("particlesim") else []),
    }
    for name in imports(module):
        assert within(name, usable), name
        if name.startswith("analytic.geometry.") and room != "analytic.geometry":
            assert name.endswith(
                (
                    ".grid",
                    ".interface",
                    ".kinds",
                    ".transit",
                    ".rounding",
                    ".symmetry",
                    ".store",
                    ".sensor",
                )
            ) or within(module, KNOW_THE_DUCT), name


def test_no_modules_import_each_other_in_a_circle():
    order = graphlib.TopologicalSorter({module: set(imports(module)) for module in FILES})
    assert len(list(order.static_order())) == len(FILES)


def test_no_folder_is_crowded():
    modules = Counter(file.parent for file in FILES.values() if file.stem != "__init__")
    assert max(modules.values()) <= 15
