"""What the terminal and the page both say, so that they say it alike."""

import math
from collections.abc import Iterable
from typing import Any

from diffusion_uq.report import truncation

METHODS = {
    "expansion": "A sparse pseudospectral expansion",
    "sampling": "Quasi-Monte Carlo sampling",
}
SOURCES = {"mesh": "mesh", "grid": "sparse grid", "sampling": "sampling", "solver": "linear solver"}
NOT_ESTIMATED = "not estimated"
MOST_PLOTTED = 12
_NEGLIGIBLE = 1e-11
_SMALL_PROBABILITY = 0.05


def error(value: float | None) -> str:
    return NOT_ESTIMATED if value is None else f"{value:.1e}"


def significant(value: float, digits: int) -> str:
    """With trailing zeros, but no trailing point."""
    return f"{value:#.{digits}g}".removesuffix(".")


def with_error(value: float, absolute_error: float | None) -> str:
    """The value to the second digit of its error, or to six digits if that is unknown."""
    if absolute_error is None:
        return f"{value:.6g} (error {NOT_ESTIMATED})"
    ratio = abs(value) / absolute_error if absolute_error else math.inf
    shown = 2 + math.floor(math.log10(min(max(ratio, 1.0), 1e10)))
    return f"{significant(value, shown)} ± {absolute_error:.1e}"


def moment(output: dict[str, Any], name: str) -> str:
    return with_error(output[name], output[f"{name}_error"])


def exceedance(output_name: str, entry: dict[str, Any]) -> tuple[str, str]:
    """The event, and its probability."""
    event = f"P({output_name} > {entry['threshold']:.12g})"
    if entry["probability"] is not None:
        return event, with_error(entry["probability"], entry["error"])
    if (bound := entry["error"]) is None or bound >= 1:
        return event, "not resolved"
    if bound > _SMALL_PROBABILITY:
        return event, f"not resolved: it may be as large as {bound:.2g}"
    return event, f"too small to resolve: under {bound:.1e}"


def plotted(outputs: Iterable[str]) -> list[str]:
    """The outputs that are shown in full. All others get a row in a table."""
    return list(outputs)[:MOST_PLOTTED]


def overview(summary: dict[str, Any]) -> list[list[str]]:
    """A heading, and a row for each output."""
    rows = [["Output", "Mean", "Standard deviation", "Exceedance"]]
    for name, output in summary["outputs"].items():
        chances = "; ".join(": ".join(exceedance(name, each)) for each in output["exceedance"])
        rows.append([name, moment(output, "mean"), moment(output, "std"), chances])
    return rows if any(row[3] for row in rows[1:]) else [row[:3] for row in rows]


def sources(budget: dict[str, Any]) -> dict[str, str]:
    """The parts that this budget has. That of a user's own model has only the grid."""
    return {key: name for key, name in SOURCES.items() if key in budget}


def total(output: dict[str, Any]) -> str:
    """The whole error, and its share of the output's RMS."""
    share = relative_total(output)
    return error(output["error_budget"]["total"]) + (f" ({share})" if share else "")


def relative_total(output: dict[str, Any]) -> str:
    value, size = output["error_budget"]["total"], math.hypot(output["mean"], output["std"])
    return f"{error(value / size)} of the output's RMS" if value is not None and size else ""


def verdict(output: dict[str, Any]) -> str:
    budget = output["error_budget"]
    if budget["largest"] is None:
        return f"Too little is known to name the largest source: {budget['remedy']}."
    size = math.hypot(output["mean"], output["std"])
    if budget["total"] is not None and budget["total"] <= _NEGLIGIBLE * size:
        return "All of these are negligible."
    source = SOURCES[budget["largest"]]
    scope = "" if budget["total"] is not None else " of those estimated"
    scope += " in the budget" * bool(truncation.advice(output) and not scope)
    return f"The largest error{scope} comes from the {source}: {budget['remedy']}."


def omissions(summary: dict[str, Any]) -> list[str]:
    """What no output's error budget covers."""
    notes = []
    if "model" in summary["study"]:
        notes.append("Your model's values are taken as exact: its own error is not in the budget.")
    if summary["method"] == "sampling":
        notes.append(
            f"An event with a probability under {3 / summary['levels'][0]['samples']:.1g} may "
            "have been missed by all samples, and is then in no stated error."
        )
    return notes


def is_constant(output: dict[str, Any]) -> bool:
    return bool(output["std"] <= _NEGLIGIBLE * abs(output["mean"]))


def digits(output: dict[str, Any], of_spread: int) -> int:
    """The significant digits of a value that show this many of the standard deviation."""
    ratio = 1.0 if is_constant(output) else abs(output["mean"]) / output["std"]
    return of_spread + math.ceil(math.log10(max(ratio, 1.0)))


def size(summary: dict[str, Any]) -> str:
    meshes = [mesh["name"] for mesh in summary["meshes"]]
    nouns = {"inputs": "input", "terms": "polynomial term", "nodes": "node"}
    if summary["method"] == "sampling":
        nouns = {"samples": "sample"}
    counts = ", ".join(counted(summary[key], noun) for key, noun in nouns.items())
    if not meshes:
        return counts
    where = f"the mesh {meshes[0]}"
    if len(meshes) > 1:
        where = f"the meshes {meshes[0]} to {meshes[-1]}"
    elif file := summary["study"]["mesh"].get("file"):
        where = f"the mesh {file}"
    return f"{counts} on {where}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def leading_inputs(output: dict[str, Any], at_most: int) -> list[int]:
    """The inputs with the largest total Sobol indices, in their own order."""
    totals = output["sobol_total"]
    return sorted(sorted(range(len(totals)), key=lambda k: -totals[k])[:at_most])
