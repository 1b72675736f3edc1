"""report.html: one file, with no script and nothing to fetch."""

import re
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import tomli_w

import spam
from diffusion_uq.report import plots, words
from diffusion_uq.report.images import Tile, plot_url
from diffusion_uq.results import folder
from diffusion_uq.results.pictures import Pictures

_SAMPLES = 50_000
_QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_INPUTS_SHOWN = 20


def render(results: folder.Results, direct: dict[str, spam.Expansion]) -> str:
    summary = results.summary
    field = folder.read_pictures(results.directory / folder.FIELD_PICTURES)
    solution = folder.read_pictures(results.directory / folder.SOLUTION_PICTURES)
    eigenvalues = summary["field"]["eigenvalues"]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(
        summary=summary,
        title=summary["study"].get("title", summary["name"]),
        words=words,
        outputs=[_output(name, results, direct[name]) for name in results.expansions],
        samples=_SAMPLES,
        spectrum=plot_url(plots.spectrum, np.array(eigenvalues)) if eigenvalues else None,
        modes=_tiles(field, "mode", signed=True),
        realisations=_tiles(field, "sample"),
        solution=_tiles(solution),
        study=_as_toml(summary["study"]),
    )


def _output(name: str, results: folder.Results, direct: spam.Expansion) -> dict[str, Any]:
    expansion, numbers = results.expansions[name], results.summary["outputs"][name]
    shown = {"name": name, "numbers": numbers, "budget": numbers["error_budget"]}
    if words.is_constant(numbers):
        return shown
    samples = expansion.sample(_SAMPLES, seed=0)
    return shown | {
        "quantiles": zip(_QUANTILES, np.quantile(samples, _QUANTILES), strict=True),
        "density": plot_url(plots.density, samples, name),
        "decay": plot_url(plots.coefficients, expansion, direct, name),
        "inputs": words.leading_inputs(numbers, _INPUTS_SHOWN),
    }


def _as_toml(study: dict[str, Any]) -> str:
    """With each list of numbers on one line."""
    numbers = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")
    return numbers.sub(lambda found: f"[{' '.join(found[1].split())[:-1]}]", tomli_w.dumps(study))


def _tiles(pictures: Pictures | None, start: str = "", signed: bool = False) -> list[Tile]:
    images = pictures.images if pictures else {}
    return [
        Tile.of(name, image, signed) for name, image in images.items() if name.startswith(start)
    ]
