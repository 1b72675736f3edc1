"""report.html: one file, with no script and nothing to fetch."""

import re
from pathlib import Path
from typing import Any

import jinja2
import tomli_w

from diffusion_uq.report import field_words, truncation, words
from diffusion_uq.report.drawings import SAMPLES, FieldDrawings, OutputDrawings
from diffusion_uq.report.images import Tile

# A browser would break a line at the minus of an exponent. Only the last group is running text.
_POWER = re.compile(r"<(pre|title|style)>.*?</\1>|<[^>]*>|([-+]?\d[\d.]*e-\d+)", re.DOTALL)


def render(
    summary: dict[str, Any],
    field: FieldDrawings,
    outputs: OutputDrawings,
    solution: list[Tile],
    field_data: list[dict[str, Any]],
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("page.html").render(
        summary=summary,
        title=summary["study"].get("title", summary["name"]),
        words=words,
        truncation=truncation,
        outputs=[
            _output(name, summary["outputs"][name], outputs)
            for name in words.plotted(summary["outputs"])
        ],
        samples=SAMPLES,
        field=field,
        parts=field_words.parts(summary),
        field_data=field_data,
        solution=solution,
        study=_as_toml(summary["study"]),
    )
    return _POWER.sub(lambda m: f'<span class="number">{m[2]}</span>' if m[2] else m[0], page)


def _output(name: str, numbers: dict[str, Any], drawings: OutputDrawings) -> dict[str, Any]:
    shown = {"name": name, "numbers": numbers, "budget": numbers["error_budget"]}
    return shown | drawings.plots.get(name, {})


def _as_toml(study: dict[str, Any]) -> str:
    """With each list of numbers on one line."""
    numbers = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")
    return numbers.sub(lambda found: f"[{' '.join(found[1].split())[:-1]}]", tomli_w.dumps(study))
