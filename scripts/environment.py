"""Create the checkout's `.venv` on first use and run a program from it.

Shared by `scripts/run` and `scripts/test`, so it uses the standard library alone.
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST_PYTHON = (3, 11)


def launch(arguments: "list[str]", *, develop: bool = False) -> NoReturn:
    """Replace this process by the environment's Python, installing first where needed."""
    _install(develop)
    command = [str(PYTHON), *arguments]
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(PYTHON, command)


def _install(develop: bool) -> None:
    # A stamp is written last, so a broken-off install, a moved checkout and a changed
    # pyproject.toml all install again.
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamps = [VENV / "installed", VENV / "installed-dev"][: 1 + develop]
    if PYTHON.exists() and all(s.exists() and s.read_text() == wanted for s in stamps):
        return
    print("Installing particlesim into .venv (first use only) ...", file=sys.stderr)
    target = ".[dev]" if develop else "."
    try:
        if not stamps[0].exists() or not PYTHON.exists():
            subprocess.run([_recent_python(), "-m", "venv", str(VENV)], check=True)
        pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--editable", target]
        subprocess.run(pip, check=True, cwd=ROOT, stdout=sys.stderr)
    except subprocess.CalledProcessError:
        sys.exit("Set-up failed. Fix the cause shown above, then run the same command again.")
    for stamp in stamps:
        stamp.write_text(wanted)


def _recent_python() -> str:
    if sys.version_info >= OLDEST_PYTHON:
        return sys.executable
    for minor in range(OLDEST_PYTHON[1], 20):
        found = shutil.which(f"python3.{minor}")
        if found:
            return found
    sys.exit("particlesim needs Python 3.11 or later. Install it, then run this again.")
