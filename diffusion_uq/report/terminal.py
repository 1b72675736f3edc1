"""The summary that a run prints."""

from typing import Any

from diffusion_uq.report import words
from diffusion_uq.results.folder import REPORT, Results

_INPUTS_SHOWN = 10


def describe(results: Results) -> str:
    summary = results.summary
    lines = [
        f"{summary['name']}: {words.size(summary)}",
        f"This run solved {words.counted(summary['solved'], 'node')}, "
        f"and {summary['extra_solves']:,} more for the error budget.",
    ]
    for name, output in summary["outputs"].items():
        lines += ["", name, *(f"  {line}" for line in _output(output))]
    return "\n".join([*lines, "", *words.omissions(summary), f"See {results.directory / REPORT}"])


def _output(output: dict[str, Any]) -> list[str]:
    budget, shown = output["error_budget"], words.leading_inputs(output, _INPUTS_SHOWN)
    hidden = len(output["sobol_first"]) - len(shown)
    return [
        f"mean                 {output['mean']:.12g}",
        f"standard deviation   {output['std']:.12g}",
        "Sobol indices        first    total",
        *(
            f"  s{k + 1:<18}{output['sobol_first'][k]:.4f}   {output['sobol_total'][k]:.4f}"
            for k in shown
        ),
        *[f"  and {hidden} smaller, in summary.json"] * (hidden > 0),
        f"RMS error            {words.total(output)}",
        *(
            f"  {name:<19}{words.error(budget[key]['error'])}"
            for key, name in words.SOURCES.items()
        ),
        words.verdict(output),
    ]
