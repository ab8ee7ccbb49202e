"""The manual's examples and the example scripts run."""

import inspect
import re
import runpy
import shlex
from pathlib import Path

import pytest

import analytic
import particlesim
from particlesim import load_scenario
from particlesim.measured.packets.plan import read_plan

from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples(page, "python")), {})
    assert capsys.readouterr().out


def commands(page):
    """Those that need neither a cluster nor a user's own trace."""
    lines = "\n".join(examples(page, "sh")).replace("\\\n", "").splitlines()
    words = [
        shlex.split(line, comments=True)
        for line in lines
        if line.startswith(("particlesim ", "scripts/run "))
    ]
    return [each[1:] for each in words if "--scheduler" not in each and "FILE" not in each]


@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda p: p.name)
def test_commands_run(page, cli, quick_validation):
    for words in commands(page):
        if ">" in words:
            Path(words[-1]).write_text(cli(*words[:-2])[1])
        else:
            fewer = ["--set", "run.trials=2"] * (words[0] in ("run", "validate", "paper"))
            assert cli(*words, *fewer)[0] == 0


@pytest.mark.parametrize("text", [text for page in PAGES for text in examples(page, "toml")])
def test_scenario_examples_load(text, tmp_path):
    (tmp_path / "s.toml").write_text(text, "utf-8")
    if "[[packets]]" in text:
        assert read_plan(tmp_path / "s.toml").packets
    else:
        assert load_scenario(tmp_path / "s.toml").points != load_scenario("base").points


@pytest.mark.parametrize("script", sorted(ROOT.glob("scripts/examples/*.py")), ids=lambda p: p.name)
def test_example_scripts_run(script, tmp_path, monkeypatch, capsys, quick_validation):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("package", [analytic, particlesim], ids=lambda package: package.__name__)
def test_every_public_name_has_an_example_and_a_legible_signature(package):
    for name in package.__all__:
        public = getattr(package, name)
        assert ">>> " in public.__doc__, name
        if not name.startswith("Input"):
            assert not re.search(r"typing\.|numpy\.|Unpack", str(inspect.signature(public))), name
