"""The figures and the page of a results folder."""

import math
import warnings
from pathlib import Path

from matplotlib.figure import Figure

import spam
from diffusion_uq.atomic import replacing
from diffusion_uq.report import page, plots
from diffusion_uq.report.style import journal_style, save
from diffusion_uq.results import folder
from diffusion_uq.results.pictures import Pictures

_MOST_PANELS = 12


def write_report(results: folder.Results) -> Path:
    directory, direct = results.directory, folder.direct_expansions(results)
    with journal_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name may be in any script.
        figure = _coefficients(results.expansions, direct)
        save(figure, directory / "coefficients.png", directory / "coefficients.pdf")
        if solution := folder.read_pictures(directory / folder.SOLUTION_PICTURES):
            save(_solution(solution), directory / folder.SOLUTION_FIGURE)
        html = page.render(results, direct)
    with replacing(directory / folder.REPORT) as partial:
        partial.write_text(html, encoding="utf-8")
    return directory / folder.REPORT


def _coefficients(sparse: dict[str, spam.Expansion], direct: dict[str, spam.Expansion]) -> Figure:
    names = list(sparse)[:_MOST_PANELS]
    columns = min(len(names), 2)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(4.6 * columns, 3.4 * rows))
    for place, name in enumerate(names):
        row, column = divmod(place, columns)
        box = (column + 0.15) / columns, 1 - (row + 0.86) / rows, 0.82 / columns, 0.77 / rows
        plots.coefficients(figure.add_axes(box), sparse[name], direct[name], name)
    return figure


def _solution(pictures: Pictures) -> Figure:
    figure = Figure(figsize=(8, 3.3), layout="compressed")
    left, right, bottom, top = pictures.extent
    for axes, (caption, image) in zip(figure.subplots(1, 2), pictures.images.items(), strict=True):
        drawn = axes.imshow(image, origin="lower", extent=(left, right, bottom, top), aspect="auto")
        axes.set(title=caption.capitalize(), xlabel="x", ylabel="y")
        axes.set_box_aspect(image.shape[0] / image.shape[1])
        axes.locator_params(nbins=4)
        figure.colorbar(drawn)
    return figure
