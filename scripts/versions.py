"""Run the tests on the lowest declared versions, and on the newest Python with the newest ones.

Other arguments go to pytest.
Each environment is made in `.venv-NAME`, so this needs the standard library alone.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from environment import OLDEST_PYTHON, ROOT

NOT_FOR_TESTS = ("mypy", "ruff", "types-", "particlesim")


def requirements(is_lowest: bool) -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [each for group in project["optional-dependencies"].values() for each in group]
    needed = [e for e in project["dependencies"] + extras if not e.startswith(NOT_FOR_TESTS)]
    return [each.replace(">=", "==") if is_lowest else each for each in needed]


def pythons() -> dict[int, str]:
    """The interpreters that work here, by minor version: those on the path, and pyenv's."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    named = (shutil.which(f"python3.{minor}") for minor in range(OLDEST_PYTHON[1], 30))
    found = {}
    for path in filter(None, [*pyenv.glob("versions/*/bin/python"), *named, sys.executable]):
        printed = subprocess.run([path, "--version"], capture_output=True, text=True).stdout
        version = re.match(r"Python 3\.(\d+)", printed)
        if version and int(version[1]) >= OLDEST_PYTHON[1]:
            found[int(version[1])] = str(path)
    return found


def passes(name: str, python: str, arguments: list[str]) -> bool:
    folder = ROOT / f".venv-{name}"
    inside = str(folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
    install = [inside, "-m", "pip", "install", "--quiet", "--upgrade"]
    steps = [
        [python, "-m", "venv", str(folder)],
        [*install, *requirements(name == "lowest")],
        [*install, "--no-deps", "--editable", "."],
        [inside, "--version"],
        [inside, "-m", "pip", "freeze", "--exclude-editable"],
        [inside, "-m", "pytest", *arguments],
    ]
    own_cache = os.environ | {"NUMBA_CACHE_DIR": str(folder / "numba")}
    return all(subprocess.run(step, cwd=ROOT, env=own_cache).returncode == 0 for step in steps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["lowest", "newest"])
    parser.add_argument("--python", metavar="PATH", help="instead of the oldest or newest found")
    options, arguments = parser.parse_known_args()
    found = pythons()
    chosen = {"lowest": found[min(found)], "newest": found[max(found)]}
    outcomes = {
        name: passes(name, options.python or python, arguments)
        for name, python in chosen.items()
        if options.only in (None, name)
    }
    for name, has_passed in outcomes.items():
        print(f"{name}: {'passed' if has_passed else 'FAILED'}")
    sys.exit(not all(outcomes.values()))


if __name__ == "__main__":
    main()
