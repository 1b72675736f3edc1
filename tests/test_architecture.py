"""Imports flow one way, and the public names are those that are promised."""

import ast
import re
import subprocess
import sys

import pytest
from running import ROOT

import diffusion_uq

SHARED = {
    "arrays",
    "atomic",
    "callbacks",
    "errors",
    "memory",
    "pictures",
    "points",
    "progress",
    "text",
}
MAY_IMPORT = {
    **{part: {"arrays", "atomic", "errors", "text"} for part in SHARED},
    "spam": set(),
    "settings": SHARED,
    "fields": SHARED,
    "fem": SHARED | {"settings"},
    "solvers": SHARED | {"settings", "fields", "fem"},
    "ranks": {"errors"},
    "campaign": SHARED | {"ranks"},
    "results": SHARED | {"spam"},
    "report": SHARED | {"spam", "results"},
    "paper_figures": SHARED | {"spam", "results", "report"},
    "study": SHARED | {"spam", "settings", "fields", "fem", "solvers"},
}
MAY_IMPORT["forward"] = MAY_IMPORT["study"] - {"spam"} | {"study"}
MAY_IMPORT["estimators"] = {"arrays", "errors", "spam", "forward"}
MAY_IMPORT["forecast"] = MAY_IMPORT["forward"] | {"spam", "forward", "estimators"}
MAY_IMPORT["workflow"] = set(MAY_IMPORT) - {"paper_figures"}
ENTRY_POINTS = {"__init__", "__main__", "api", "cli", "model"}
LIBRARY_HOMES = {
    "mpi4py": {"ranks"},
    "skfem": {"fem"},
    "meshio": {"fem"},
    "pyamg": {"solvers"},
    "numba": {"solvers"},
    "matplotlib": {"report", "paper_figures"},
}


def part_of(module):
    top, *rest = module.split(".")
    return rest[0] if top == "diffusion_uq" and rest else top


def imports_by_part():
    found = {}
    for path in [*ROOT.glob("spam/**/*.py"), *ROOT.glob("diffusion_uq/**/*.py")]:
        own = part_of(".".join(path.relative_to(ROOT).with_suffix("").parts))
        names = found.setdefault(own, set())
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names |= {part_of(alias.name) for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                names |= {part_of(f"{node.module}.{alias.name}") for alias in node.names}
        names -= {own, *sys.stdlib_module_names}
    return found


IMPORTS = imports_by_part()


@pytest.mark.parametrize("part", sorted(IMPORTS.keys() - ENTRY_POINTS))
def test_a_part_imports_only_what_comes_before_it(part):
    assert IMPORTS[part] & IMPORTS.keys() <= MAY_IMPORT[part]


@pytest.mark.parametrize("library", LIBRARY_HOMES)
def test_a_library_stays_in_its_part(library):
    assert {part for part, names in IMPORTS.items() if library in names} == LIBRARY_HOMES[library]


def test_estimators_know_a_forward_model_only_by_its_interface():
    text = "".join(path.read_text() for path in ROOT.glob("diffusion_uq/estimators/**/*.py"))
    assert set(re.findall(r"diffusion_uq\.forward\S*", text)) == {"diffusion_uq.forward.interface"}


def test_spam_stands_alone():
    assert IMPORTS["spam"] == {"numpy", "scipy"}


def test_public_names():
    promised = {"IncompleteError", "InputError", "Model", "Results", "load", "run"}
    assert {getattr(diffusion_uq, name).__name__ for name in diffusion_uq.__all__} == promised


def test_help_loads_no_heavy_library():
    words = [sys.executable, "-X", "importtime", "-m", "diffusion_uq", "--help"]
    ended = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "predict" in ended.stdout
    assert not any(name in ended.stderr for name in ("numpy", "pydantic", "mpi4py"))
