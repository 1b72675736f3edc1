"""The report's pictures, in memory: those of the field, and those of the expansions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.backends.backend_pdf  # noqa: F401  (slow, so not left until the first use)
import numpy as np
from matplotlib.figure import Figure

import spam
from diffusion_uq.report import plots, words
from diffusion_uq.report.images import Tile, plot_url, tiles
from diffusion_uq.report.style import journal_style, rendered
from diffusion_uq.results import folder

SAMPLES = 50_000
_QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)

Expansions = Mapping[str, spam.Expansion]


@dataclass(frozen=True)
class FieldDrawings:
    spectra: dict[str, str]
    """By the field's key in the study."""
    modes: list[Tile]
    samples: list[Tile]


@dataclass(frozen=True)
class OutputDrawings:
    files: dict[str, bytes]
    """The paper's figure."""
    plots: dict[str, dict[str, Any]]
    """What the page shows of each output that is not constant."""


def draw_field(directory: Path, parts: list[dict[str, Any]]) -> FieldDrawings:
    """`parts` describes each random field, as in summary.json."""
    pictures = folder.read_pictures(directory / folder.FIELD_PICTURES)
    with journal_style():
        spectra = {
            part["key"]: plot_url(plots.spectrum, np.array(part["eigenvalues"]))
            for part in parts[: words.MOST_PLOTTED]
            if part["eigenvalues"]
        }
        modes = tiles(pictures, "mode", signed=True)
        samples = tiles(pictures, "sample", one_scale=True)
    return FieldDrawings(spectra, modes, samples)


def draw_outputs(sparse: Expansions, direct: Expansions) -> OutputDrawings:
    """Of the first few. `direct` is empty if the run was too large for that comparison."""
    with journal_style():
        labels = {name: plots.label(name, k) for k, name in enumerate(words.plotted(sparse), 1)}
        figure = _coefficients(sparse, direct, labels)
        files = {f"coefficients.{kind}": rendered(figure, kind) for kind in ("png", "pdf")}
        outputs = {
            name: _output(label, sparse[name], direct.get(name))
            for name, label in labels.items()
            if not words.is_constant({"mean": sparse[name].mean, "std": sparse[name].std})
        }
    return OutputDrawings(files, outputs)


def _coefficients(sparse: Expansions, direct: Expansions, labels: Mapping[str, str]) -> Figure:
    names = list(labels)
    columns = min(len(names), 2)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(4.6 * columns, 3.4 * rows))
    for place, name in enumerate(names):
        row, column = divmod(place, columns)
        box = (column + 0.15) / columns, 1 - (row + 0.86) / rows, 0.82 / columns, 0.77 / rows
        plots.coefficients(figure.add_axes(box), sparse[name], direct.get(name), labels[name])
    return figure


def _output(name: str, sparse: spam.Expansion, direct: spam.Expansion | None) -> dict[str, Any]:
    samples = sparse.sample(SAMPLES, seed=0)
    return {
        "quantiles": list(zip(_QUANTILES, np.quantile(samples, _QUANTILES), strict=True)),
        "density": plot_url(plots.density, samples, name),
        "is_compared": direct is not None,
        "decay": plot_url(plots.coefficients, sparse, direct, name),
    }
