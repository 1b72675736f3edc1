"""Figures and rasters as data URLs, which a page carries inside itself."""

import base64
import io
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.image import imsave

from diffusion_uq.arrays import Floats
from diffusion_uq.pictures import Pictures

_WIDE = 20  # A coefficient whose values span more than this factor looks flat on a linear scale.


def plot_url(draw: Callable[..., None], *arguments: Any) -> str:
    """Narrow enough to read on a phone."""
    figure, buffer = Figure(figsize=(4.2, 3.1)), io.BytesIO()
    draw(figure.add_axes((0.17, 0.15, 0.8, 0.75)), *arguments)
    figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return _url("image/svg+xml", buffer)


@dataclass(frozen=True)
class Tile:
    """A raster with its colour scale."""

    caption: str
    url: str
    low: float
    high: float
    colours: str

    @classmethod
    def of(cls, caption: str, image: Floats, signed: bool, scale: Floats) -> "Tile":
        """The colours span the values in `scale`."""
        known = scale[np.isfinite(scale)]
        low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
        if signed:
            high = max(-low, high)
            low = -high
        colours, buffer = colormaps["RdBu_r" if signed else "viridis"], io.BytesIO()
        shown, ends = image, (low, high)
        if caption.startswith("sample") and 0 < _WIDE * low < high:
            shown, ends = np.log(image), (math.log(low), math.log(high))
            caption += ", log scale"
        imsave(buffer, shown, *ends, colours, "png", "lower", metadata={"Software": None})  # type: ignore[dict-item]
        stops = ", ".join(to_hex(colours(share)) for share in np.linspace(0, 1, 9))
        return cls(caption, _url("image/png", buffer), low, high, stops)


def tiles(
    pictures: Pictures | None, start: str = "", signed: bool = False, one_scale: bool = False
) -> list[Tile]:
    """Of the pictures whose captions start so."""
    images = pictures.images if pictures else {}
    chosen = {name: image for name, image in images.items() if name.startswith(start)}
    together = np.array(list(chosen.values()))
    return [
        Tile.of(name, image, signed, together if one_scale else image)
        for name, image in chosen.items()
    ]


def normal_of(caption: str) -> str:
    """The axis that a picture does not show. In three dimensions its caption names the slice."""
    cut = re.search(r", at ([xyz]) = ", caption)
    return cut[1] if cut else "z"


def _url(kind: str, buffer: io.BytesIO) -> str:
    return f"data:{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
