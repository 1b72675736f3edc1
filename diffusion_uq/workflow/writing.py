"""The files of a results folder. Each is replaced atomically, the summary last."""

import json
from pathlib import Path
from typing import Any

from diffusion_uq.atomic import replacing
from diffusion_uq.results import folder
from diffusion_uq.results.tables import input_names, write_table
from diffusion_uq.workflow.sampler import Sampler
from diffusion_uq.workflow.surrogate import Surrogate

_Columns = list[tuple[str, list[Any]]]


def write_numbers(
    directory: Path, sampler: Sampler, surrogate: Surrogate, summary: dict[str, Any]
) -> None:
    write_table(directory / folder.NODES, _nodes(sampler, surrogate))
    write_table(directory / folder.SOLVES, _solves(sampler, surrogate))
    write_table(directory / folder.COEFFICIENTS, _coefficients(sampler, surrogate))
    with replacing(directory / folder.EXPANSION) as partial:
        surrogate.expansion.save(partial)
    with replacing(directory / folder.SUMMARY) as partial:
        partial.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _nodes(sampler: Sampler, surrogate: Surrogate) -> _Columns:
    nodes, values = surrogate.nodes.T.tolist(), sampler.values(surrogate.records).T.tolist()
    return [
        *zip(input_names(len(nodes)), nodes, strict=True),
        ("weight", surrogate.weights.tolist()),
        *zip(sampler.study.outputs, values, strict=True),
        *([_meshes(sampler, surrogate)] if sampler.study.accuracy else []),
    ]


def _solves(sampler: Sampler, surrogate: Surrogate) -> _Columns:
    records = surrogate.records
    errors = zip(sampler.study.outputs, sampler.errors(records).T.tolist(), strict=True)
    return [
        _meshes(sampler, surrogate),
        ("method", [record.details["method"] for record in records]),
        ("iterations", [record.details["iterations"] for record in records]),
        *((f"{name}_error", column) for name, column in errors),
        ("run", [record.run for record in records]),
        ("rank", [record.rank for record in records]),
        ("seconds", [record.seconds for record in records]),
    ]


def _coefficients(sampler: Sampler, surrogate: Surrogate) -> _Columns:
    degrees = surrogate.expansion.degrees.T.tolist()
    columns = [(f"degree{k}", column) for k, column in enumerate(degrees, 1)]
    for k, name in enumerate(sampler.study.outputs):
        columns.append((name, surrogate.expansion.coefficients[:, k].tolist()))
        columns.append((f"{name}_direct", surrogate.direct.coefficients[:, k].tolist()))
    return columns


def _meshes(sampler: Sampler, surrogate: Surrogate) -> tuple[str, list[str]]:
    return "mesh", [sampler.models[mesh].plan.name for mesh in surrogate.meshes]
