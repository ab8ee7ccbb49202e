"""Imports run one way: each room names the rooms that it may use."""

import ast

import pytest

from helpers import ROOT

SHARED = {"analytic", "files", "units"}
BELOW_STUDY = SHARED | {"engine", "receiver", "link", "measured", "sources", "folder"}
ALLOWED = {
    "analytic": set(),
    "files": {"analytic"},
    "units": {"analytic"},
    "folder": SHARED,
    "engine": {"analytic"},
    "receiver": {"analytic"},
    "link": {"analytic", "engine", "receiver"},
    "measured": SHARED | {"receiver"},
    "sources": {"analytic", "engine", "link"},
    "study": BELOW_STUDY,
    "plots": {"analytic"},
    "cli": SHARED | {"study", "measured", "plots", "folder"},
    "__main__": {"cli"},
    "__init__": set(),
}
RESULT_TYPES = {"study.result", "link.outcome", "measured.decoded", "measured.fitted"}
MODULES = [*ROOT.glob("analytic/*.py"), *ROOT.glob("particlesim/**/*.py")]


def room(module):
    package, *inside = module.split(".")
    return inside[0] if package == "particlesim" and inside else package


@pytest.mark.parametrize("file", MODULES, ids=lambda file: str(file.relative_to(ROOT)))
def test_imports_run_one_way(file):
    own = room(".".join(file.relative_to(ROOT).with_suffix("").parts))
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        names = [node.module] if isinstance(node, ast.ImportFrom) else []
        names += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in (name for name in names if name.startswith(("analytic", "particlesim"))):
            if name == "particlesim":  # the lazy front door, which reaches every room
                assert own == "cli"
            elif not (own == "plots" and name.removeprefix("particlesim.") in RESULT_TYPES):
                assert room(name) in ALLOWED[own] | {own}, name
