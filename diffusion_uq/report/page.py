"""report.html: one file, with no script and nothing to fetch."""

import re
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import tomli_w

from diffusion_uq.report import plots, words
from diffusion_uq.report.drawings import SAMPLES, Drawings
from diffusion_uq.report.images import Tile, plot_url
from diffusion_uq.results import folder
from diffusion_uq.results.pictures import Pictures

_INPUTS_SHOWN = 20


def render(results: folder.Results, drawings: Drawings) -> str:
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
        outputs=[_output(name, numbers, drawings) for name, numbers in summary["outputs"].items()],
        samples=SAMPLES,
        spectrum=plot_url(plots.spectrum, np.array(eigenvalues)) if eigenvalues else None,
        modes=_tiles(field, "mode", signed=True),
        realisations=_tiles(field, "sample"),
        solution=_tiles(solution),
        study=_as_toml(summary["study"]),
    )


def _output(name: str, numbers: dict[str, Any], drawings: Drawings) -> dict[str, Any]:
    shown = {"name": name, "numbers": numbers, "budget": numbers["error_budget"]}
    if name not in drawings.outputs:
        return shown
    return shown | drawings.outputs[name] | {"inputs": words.leading_inputs(numbers, _INPUTS_SHOWN)}


def _as_toml(study: dict[str, Any]) -> str:
    """With each list of numbers on one line."""
    numbers = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")
    return numbers.sub(lambda found: f"[{' '.join(found[1].split())[:-1]}]", tomli_w.dumps(study))


def _tiles(pictures: Pictures | None, start: str = "", signed: bool = False) -> list[Tile]:
    images = pictures.images if pictures else {}
    return [
        Tile.of(name, image, signed) for name, image in images.items() if name.startswith(start)
    ]
