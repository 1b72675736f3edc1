"""The figures of the paper that need no PDE, with their numbers as CSV."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import astuple, fields
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from diffusion_uq.paper_figures import experiments, plots

__all__ = ["draw_all"]


def draw_all(directory: Path) -> list[Path]:
    """Write every figure, as PNG and PDF, and every table. Returns the files."""
    directory.mkdir(parents=True, exist_ok=True)
    written = []
    with matplotlib.rc_context(plots.STYLE):
        gram = experiments.orthonormality()
        written += _save(plots.orthonormality(gram), directory / "orthonormality")
        written.append(_write_gram(gram, directory / "orthonormality.csv"))

        comparisons = experiments.bivariate_comparisons()
        for comparison in comparisons:
            stem = directory / f"bivariate_{comparison.number}"
            written += _save(plots.coefficients(comparison), stem)
            written.append(_write_coefficients(comparison, stem.with_suffix(".csv")))

        errors = [row for comparison in comparisons for row in comparison.errors]
        written += _save(plots.errors(errors), directory / "bivariate_errors")
        header = [field.name for field in fields(experiments.Errors)]
        written.append(_write(directory / "bivariate_errors.csv", header, map(astuple, errors)))
    return written


def _save(figure: Figure, stem: Path) -> list[Path]:
    png, pdf = stem.with_suffix(".png"), stem.with_suffix(".pdf")
    figure.savefig(png)
    figure.set_layout_engine("none")  # the layout is settled, and is the slow part
    figure.savefig(pdf, metadata={"CreationDate": None})
    return [png, pdf]


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Path:
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
    return path


def _write_gram(gram: experiments.Orthonormality, path: Path) -> Path:
    header = ["row_degree1", "row_degree2", "column_degree1", "column_degree2", "spam", "direct"]
    rows = (
        [*gram.degrees[i], *gram.degrees[j], gram.spam[i, j], gram.direct[i, j]]
        for i, j in np.ndindex(gram.spam.shape)
    )
    return _write(path, header, rows)


def _write_coefficients(comparison: experiments.Comparison, path: Path) -> Path:
    """All that the panels show. The sparse columns are empty outside the sparse basis."""
    tables = np.stack([comparison.tensor, comparison.spam, comparison.direct], axis=-1)
    shown = ~np.isnan(comparison.spam)
    shown[: plots.MAP_DEGREE + 1, : plots.MAP_DEGREE + 1] = True
    rows = (
        [i, j, *("" if np.isnan(value) else value for value in tables[i, j])]
        for i, j in np.argwhere(shown)
    )
    return _write(path, ["degree1", "degree2", "tensor", "spam", "direct"], rows)
