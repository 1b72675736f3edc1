"""Bringing the summary of an earlier format up to date, in memory."""

from typing import Any


def migrated(summary: dict[str, Any]) -> dict[str, Any]:
    """Add the keys of the current format. `format` still says what the file has."""
    summary.setdefault("method", "expansion")
    if summary["format"] == 1:
        summary["input_names"] = [f"s{k}" for k in range(1, summary["inputs"] + 1)]
        for output in summary["outputs"].values():
            total = output["error_budget"]["total"]
            output.update(mean_error=total, std_error=total, exceedance=[])
            output["error_budget"]["truncation"] = None
    return summary


def doubts(summary: dict[str, Any]) -> list[str]:
    """Warnings of faults in the release that wrote it. Only the study's own files can settle it."""
    if summary["format"] == 1 and summary["study"]["mesh"].get("file"):
        return [
            "these results are by the first release, which misread Gmsh groups that have a minus "
            "sign, overlap or share a name. Run the study on this folder again: that says whether "
            "they are affected, and reuses the solves if they are not."
        ]
    return []
