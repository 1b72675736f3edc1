"""The checkout's own environment, in .venv. Needs nothing but Python."""

import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def set_up(extras: str) -> Path:
    """Install the project with these extras, and return the folder of its programs."""
    if sys.version_info < (3, 11):  # noqa: UP036  (this runs before pip has checked)
        raise SystemExit(f"diffusion-uq needs Python 3.11 or later, not {sys.version.split()[0]}.")
    programs = ROOT / ".venv/bin"
    if not (programs / "pip").exists():
        venv.create(programs.parent, with_pip=True, symlinks=True)
    print(f"Installing into {programs.parent}", file=sys.stderr, flush=True)
    install = [str(programs / "python"), "-m", "pip", "install", "-q", "-e", f"{ROOT}[{extras}]"]
    if subprocess.call(install):
        raise SystemExit("The installation failed: see pip's message above.")
    # pip does not compile an editable install, and under PYTHONDONTWRITEBYTECODE every rank would.
    compile_all = [str(programs / "python"), "-m", "compileall", "-q", "diffusion_uq", "spam"]
    subprocess.call(compile_all, cwd=ROOT)
    return programs
