"""The page's sections on the measurements or realisations behind each random field."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from diffusion_uq.arrays import Floats
from diffusion_uq.report import field_words
from diffusion_uq.report.images import normal_of, plot_url
from diffusion_uq.report.style import COLOURS
from diffusion_uq.results import folder

_MOST_VECTOR_POINTS = 300  # More are drawn as an image, to keep the page small.


def sections(directory: Path, summary: dict[str, Any]) -> list[dict[str, Any]]:
    """What field_data.html shows. Call it in the journal's style."""
    if not (fields := field_words.data_by_field(summary)):
        return []
    pictures, shown = folder.read_pictures(directory / folder.FIELD_PICTURES), []
    for key, data in fields.items():
        maps = []
        for caption, image in pictures.images.items() if pictures else ():
            if pictures and caption.startswith(f"{key}: ") and np.isfinite(image).any():
                title = caption.removeprefix(f"{key}: ")
                draw = partial(_map, image=image, extent=pictures.extent, title=title)
                maps.append((title, plot_url(draw, np.array(data.get("points", [])))))
        plots = [plot_url(draw, data) for draw in (_predictions, _residuals) if "residuals" in data]
        sentence = field_words.sentence(data)
        shown.append({"key": key, "data": data, "sentence": sentence, "maps": maps, "plots": plots})
    return shown


def _map(axes: Axes, points: Floats, image: Floats, extent: Floats, title: str) -> None:
    """In three dimensions the title names the slice, and the points are projected onto it."""
    plane = [axis for axis in range(3) if "xyz"[axis] != normal_of(title)]
    left, right, bottom, top = extent
    drawn = axes.imshow(image, origin="lower", extent=(left, right, bottom, top), aspect="auto")
    if len(points):
        x, y = points[:, plane].T
        axes.scatter(x, y, c="white", edgecolors="black", linewidths=0.3, **_markers(len(x)))
    across, up = 0.04 * (right - left), 0.04 * (top - bottom)
    axes.set(xlim=(left - across, right + across), ylim=(bottom - up, top + up))
    axes.set(xlabel="xyz"[plane[0]], ylabel="xyz"[plane[1]], position=(0.17, 0.15, 0.66, 0.8))
    axes.set_box_aspect(image.shape[0] / image.shape[1])
    axes.locator_params(nbins=4)
    if abs(top) >= 1e4:  # Long labels, which must clear each other and those of x.
        ticks = np.asarray(MaxNLocator(8).tick_values(bottom, top))
        axes.set_yticks(ticks[(ticks > bottom + 3 * up) & (ticks < top - 2 * up)][[0, -1]])
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    axes.tick_params(axis="y", labelrotation=90)
    for label in axes.get_yticklabels():
        label.set_verticalalignment("center")
    axes.figure.colorbar(drawn, cax=axes.inset_axes((1.03, 0, 0.04, 1)))


def _predictions(axes: Axes, data: dict[str, Any]) -> None:
    name, values = data["quantity"], np.array([data["predicted"], data["measured"]])
    values = np.log(values.clip(1e-300)) if name == "log a" else values
    axes.scatter(values[0], values[1], c=COLOURS[0], linewidths=0, **_markers(values.shape[1]))
    ends = values.min(), values.max()
    axes.plot(ends, ends, color="0.5", linewidth=0.8)
    axes.set(xlabel=f"{name}, as the others predict it", ylabel=f"measured {name}")
    axes.ticklabel_format(scilimits=(-2, 4))
    axes.locator_params(nbins=5)


def _residuals(axes: Axes, data: dict[str, Any]) -> None:
    residuals = data["residuals"]
    axes.axhspan(-2, 2, color="0.92", linewidth=0)
    axes.scatter(data["lines"], residuals, c=COLOURS[0], linewidths=0, **_markers(len(residuals)))
    reach = 1.1 * max(3, *map(abs, residuals))
    axes.set(
        ylim=(-reach, reach), xlabel="line of the file", ylabel="residual, in standard deviations"
    )
    axes.locator_params(axis="x", integer=True)


def _markers(count: int) -> dict[str, Any]:
    return {"s": min(14, max(1.5, 1500 / count)), "rasterized": count > _MOST_VECTOR_POINTS}
