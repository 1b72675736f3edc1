"""The manual's examples run, and what it says that they print is what they print.

A page runs from top to bottom in one folder. A block whose first line is `# name.ext` is saved
as that file. Other Python blocks are executed. In a `console` block, each `$ diffusion-uq` line is
run, and the lines under it must begin lines of its output, in order. Numbers may be shortened.
"""

import re
import shlex
import shutil
from decimal import Decimal

import pytest
from running import ROOT, command

import diffusion_uq
import spam
from diffusion_uq.fem.outputs import OUTPUTS
from diffusion_uq.fields import KERNELS
from diffusion_uq.settings import Table

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NUMBER = r"([-+]?\d+\.\d+(?:e[-+]\d+)?)"


def begins(printed, shown):
    """Word for word, and each number to within one unit of the last digit that is shown."""
    got, wanted = (re.findall(rf"{NUMBER}|(\w+|\S)", line) for line in (printed, shown))
    return len(got) >= len(wanted) and all(
        abs(Decimal(x) - Decimal(y)) < Decimal(10) ** Decimal(y).as_tuple().exponent
        if x and y
        else word == other
        for (x, word), (y, other) in zip(got, wanted, strict=False)
    )


def test_a_shortened_number_keeps_its_exponent():
    assert begins("  mean  1.85055518768e-05  ± 1.0e-07", "mean 1.851e-05 ± 1.0e-07")
    assert not begins("  mean  1.85055518768e-05  ± 1.0e-07", "mean 1.85055")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, scratch):
    shutil.copytree(ROOT / "data", scratch / "data")
    text, namespace = page.read_text(), {}
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if name := re.match(r"# (\w+\.\w+)\n", block):
            (scratch / name[1]).write_text(block)
        elif language == "python":
            exec(block, namespace)
        elif language == "console":
            for example in block.split("$ diffusion-uq ")[1:]:
                words, *shown = example.splitlines()
                ended = command(*shlex.split(words))
                assert ended.status == 0, ended.err
                printed = iter(ended.out.splitlines())
                for line in filter(None, shown):
                    assert any(begins(each, line) for each in printed), f"{line}\n{ended.out}"


def tables(base=Table):
    return [each for child in base.__subclasses__() for each in (child, *tables(child))]


def test_every_key_is_documented():
    text = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    keys = {key for table in tables() for key in table.model_fields} | {*KERNELS, *OUTPUTS}
    assert {key for key in keys if not re.search(rf'[`"\[]{key}\b', text)} == set()


@pytest.mark.parametrize(
    ("module", "page"), [(diffusion_uq, "python.md"), (spam, "spam.md"), (spam.rules, "spam.md")]
)
def test_every_public_name_is_documented(module, page):
    text, names = (ROOT / "docs" / page).read_text(), set(module.__all__)
    for value in (getattr(module, name) for name in module.__all__):
        if isinstance(value, type) and not issubclass(value, Exception):
            members = {*vars(value), *getattr(value, "__annotations__", ())}
            names |= {member for member in members if not member.startswith("_")}
    assert {name for name in names if not re.search(rf"[`.]{name}\b", text)} == set()


def test_the_readme_lists_every_page():
    text = (ROOT / "README.md").read_text()
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in text] == []
