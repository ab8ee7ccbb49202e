import sys

import pytest
from hypothesis import settings

from particlesim.cli.app import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command line in a scratch folder; gives (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["particlesim", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def quick_validation(monkeypatch):
    """Test the engines on few molecules, where their power is not the point."""
    sizes = {"_RUNS": 40, "_TIMELINE_RUNS": 30, "_MOST_TURNS": 3e7, "_MOST_JUMPS": 2e4}
    for name, size in sizes.items():
        monkeypatch.setattr(f"particlesim.studies.validate.engines.{name}", size)
