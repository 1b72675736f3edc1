"""Figures of the bivariate experiments, sized for the full width of a journal page."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from diffusion_uq.arrays import Floats
from diffusion_uq.paper_figures.experiments import (
    FUNCTIONS,
    LEVELS,
    Comparison,
    Errors,
    Orthonormality,
)
from diffusion_uq.report.style import COLOURS

MAP_DEGREE = 100
STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": True,
    "axes.spines.right": True,
    "legend.frameon": False,
}
_WIDTH = 6.8  # inches
_FLOOR = 1e-16
_DIRECT = "Sparse grid integration"


def orthonormality(gram: Orthonormality) -> Figure:
    figure = Figure((_WIDTH, 3.3), layout="compressed")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, matrix, title in zip(
        panels, (gram.spam, gram.direct), ("(a) SPAM", f"(b) {_DIRECT}"), strict=True
    ):
        image = _magnitudes(axes, matrix, "upper")
        axes.set(title=title, xlabel="Polynomial $j$, in order of total degree")
    panels[0].set_ylabel("Polynomial $i$")
    figure.colorbar(image, ax=panels, label=r"Computed $|\langle \pi_i, \pi_j \rangle|$")
    return figure


def coefficients(comparison: Comparison) -> Figure:
    figure = Figure((_WIDTH, 6.1), layout="constrained")
    figure.suptitle(f"$f = {comparison.formula}$")
    (tensor, decay), (sparse, direct) = panels = figure.subplots(2, 2)
    for axes, table, title in (
        (tensor, comparison.tensor, "(a) Tensor grid"),
        (sparse, comparison.spam, f"(c) SPAM, level {LEVELS[-1]}"),
        (direct, comparison.direct, f"(d) {_DIRECT}, level {LEVELS[-1]}"),
    ):
        image = _magnitudes(axes, table[: MAP_DEGREE + 1, : MAP_DEGREE + 1].T, "lower")
        axes.set(title=title, xlabel="Degree in $s_1$", ylabel="Degree in $s_2$")
    label = "Coefficient magnitude (white: not in the basis)"
    figure.colorbar(image, ax=panels, label=label, shrink=0.6, aspect=30)
    _decay(decay, comparison)
    return figure


def errors(rows: Sequence[Errors]) -> Figure:
    figure = Figure((_WIDTH, 3.0), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    titles = {"spam": "(a) SPAM", "direct": f"(b) {_DIRECT}", "truncation": "(c) Truncation"}
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        for k, formula in enumerate(FUNCTIONS):
            own = [row for row in rows if row.function == k + 1]
            axes.semilogy(
                [row.level for row in own],
                [max(getattr(row, column), _FLOOR**2) for row in own],
                marker="os^Dv"[k],
                markersize=3.5,
                linewidth=0.9,
                color=COLOURS[k],
                label=f"{k + 1}: ${formula}$",
            )
        axes.set(title=title, xlabel="Level", xticks=LEVELS)
        axes.grid(color="0.92", linewidth=0.5)
    panels[0].set_ylabel("Sum of squared coefficient errors")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _magnitudes(axes: Axes, table: Floats, origin: Any) -> AxesImage:
    return axes.imshow(
        np.maximum(np.abs(table), _FLOOR),
        norm=LogNorm(_FLOOR, 1),
        cmap=matplotlib.colormaps["viridis"],
        origin=origin,
        interpolation="none",
    )


def _decay(axes: Axes, comparison: Comparison) -> None:
    """The coefficients of the sparse basis by total degree, with zeros drawn at the floor."""
    basis = np.nonzero(~np.isnan(comparison.spam))
    for table, label, style in (
        (comparison.direct, _DIRECT, {"marker": "x", "color": COLOURS[1], "markersize": 2.2}),
        (comparison.tensor, "Tensor grid", {"marker": "o", "color": "0.65", "markersize": 2.6}),
        (comparison.spam, "SPAM", {"marker": ".", "color": COLOURS[0], "markersize": 2.0}),
    ):
        magnitudes = np.maximum(np.abs(table[basis]), _FLOOR / 100)
        axes.semilogy(sum(basis), magnitudes, ls="none", mew=0.4, label=label, **style)
    axes.set(title="(b) Coefficient decay", xlabel="Total degree", ylabel="Coefficient magnitude")
    axes.set(ylim=(_FLOOR / 300, 1e5), yticks=np.geomspace(_FLOOR, 1, 5), box_aspect=1)
    axes.legend(loc="upper right", markerscale=2, handletextpad=0.1, labelspacing=0.1, borderpad=0)
