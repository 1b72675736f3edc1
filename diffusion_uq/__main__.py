"""The `diffusion-uq` program."""

import gc

from diffusion_uq.cli import main


def program() -> int:
    # Importing SciPy and matplotlib makes many objects that live to the end. Looking through
    # them for cycles, again and again and then at exit, is a tenth of a short run.
    gc.set_threshold(50_000)
    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    raise SystemExit(program())
