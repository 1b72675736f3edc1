"""The saved form of an expansion: a NumPy .npz archive without pickle. See docs/spam.md."""

import json
import zipfile
import zlib
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np

from spam.arrays import Floats, Integers
from spam.laws import Distribution, Law, is_in_scipy

FORMAT = 1
_Built = TypeVar("_Built")
_DAMAGE = (
    *(ValueError, TypeError, KeyError, EOFError, OSError, RuntimeError),
    *(zipfile.BadZipFile, zlib.error),
)


def write(
    path: str | PathLike[str], laws: Sequence[Law], degrees: Integers, coefficients: Floats
) -> None:
    inputs = json.dumps([_describe(law) for law in laws])
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save {target}: create the folder {target.parent} first")
    # Renaming a finished file means that a crash never leaves half of one under the real name.
    draft = target.with_name(f".{target.name}.{uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            np.savez(
                file,
                format=FORMAT,
                inputs=inputs,
                degrees=degrees.astype(np.min_scalar_type(degrees.max())),
                coefficients=coefficients,
            )
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read(
    path: str | PathLike[str], build: Callable[[tuple[Distribution, ...], Integers, Floats], _Built]
) -> _Built:
    with Path(path).open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                version = int(archive["format"])
                if version <= FORMAT:
                    inputs = tuple(map(_rebuild, json.loads(str(archive["inputs"]))))
                    return build(inputs, archive["degrees"], archive["coefficients"])
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged, or is not a saved expansion: {error}") from error
    raise ValueError(
        f"{path} has format {version}, newer than the {FORMAT} that this release reads: "
        "upgrade diffusion-uq"
    )


def _describe(law: Law) -> dict[str, Any]:
    family = law.family
    if not is_in_scipy(family.generator):
        raise ValueError(
            f"cannot save the law {type(family.generator).__name__}: a file names its laws, so "
            "they must be those of scipy.stats. Store degrees and coefficients yourself, and "
            "rebuild with spam.Expansion(inputs, degrees, coefficients)"
        )
    return {"name": family.name, "shapes": family.shapes, "loc": law.loc, "scale": law.scale}


def _rebuild(description: dict[str, Any]) -> Distribution:
    import scipy.stats

    generator = getattr(scipy.stats, description["name"], None)
    if not isinstance(generator, scipy.stats.rv_continuous):
        raise ValueError(f"scipy.stats has no continuous law {description['name']!r}")
    return generator(*description["shapes"], loc=description["loc"], scale=description["scale"])
