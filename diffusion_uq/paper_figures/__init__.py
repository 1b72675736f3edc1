"""The figures of the paper that need no PDE, with their numbers as CSV."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from diffusion_uq.paper_figures import experiments, plots
from diffusion_uq.report.style import journal_style, save
from diffusion_uq.results.tables import write_table

__all__ = ["draw_all"]


def draw_all(directory: Path) -> list[Path]:
    """Write every figure, as PNG and PDF, and its table. Returns the files."""
    directory.mkdir(parents=True, exist_ok=True)
    gram, comparisons = experiments.orthonormality(), experiments.bivariate_comparisons()
    errors = [row for comparison in comparisons for row in comparison.errors]
    written = []
    with journal_style(plots.STYLE):
        results = {"orthonormality": (plots.orthonormality(gram), _gram_columns(gram))}
        for each in comparisons:
            results[f"bivariate_{each.number}"] = plots.coefficients(each), _term_columns(each)
        results["bivariate_errors"] = plots.errors(errors), _error_columns(errors)
        for name, (figure, columns) in results.items():
            png, pdf, table = (directory / f"{name}.{kind}" for kind in ("png", "pdf", "csv"))
            save(figure, png, pdf)
            write_table(table, columns.items())
            written += [png, pdf, table]
    return written


def _gram_columns(gram: experiments.Orthonormality) -> dict[str, list[Any]]:
    rows, columns = np.indices(gram.spam.shape).reshape(2, -1)
    degrees = {
        f"{side}_degree{k + 1}": gram.degrees[places, k].tolist()
        for side, places in (("row", rows), ("column", columns))
        for k in range(2)
    }
    return degrees | {"spam": gram.spam.ravel().tolist(), "direct": gram.direct.ravel().tolist()}


def _term_columns(comparison: experiments.Comparison) -> dict[str, list[Any]]:
    """All that the panels show. The sparse columns are empty outside the sparse basis."""
    shown = ~np.isnan(comparison.spam)
    shown[: plots.MAP_DEGREE + 1, : plots.MAP_DEGREE + 1] = True
    first, second = np.nonzero(shown)
    columns: dict[str, list[Any]] = {"degree1": first.tolist(), "degree2": second.tolist()}
    for name in ("tensor", "spam", "direct"):
        values = getattr(comparison, name)[shown].tolist()
        columns[name] = ["" if np.isnan(value) else value for value in values]
    return columns


def _error_columns(errors: list[experiments.Errors]) -> dict[str, list[Any]]:
    names = [field.name for field in fields(experiments.Errors)]
    return {name: [getattr(row, name) for row in errors] for name in names}
