"""Time and peak memory of a Karhunen-Loève expansion and its modes on a mesh, on one core.

python scripts/benchmark_fields.py [--cells 512] [--terms 50] [--length 0.3] [--scattered]
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from diffusion_uq.arrays import Floats
from diffusion_uq.fields import Domain, karhunen_loeve, named_kernel

CASES = [
    ("separable-exponential", None),
    ("exponential", None),
    ("gaussian", None),
    ("matern", 1.5),
    ("matern", 1.0),  # Needs a Bessel function.
]


def gauss_points(cells: int) -> Floats:
    """The 2 x 2 Gauss points of each cell of the unit square, cell by cell."""
    centres = np.indices((cells, cells)).reshape(2, -1).T + 0.5
    offsets = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / np.sqrt(12)
    return np.asarray((centres[:, None] + offsets).reshape(-1, 2) / cells)


def measure(name: str, smoothness: float | None, options: argparse.Namespace) -> str:
    """One row of the table. Run it in a new process, whose peak memory is then its own."""
    x = gauss_points(options.cells)
    if options.scattered:
        x = np.random.default_rng(0).random(x.shape)
    kernel = named_kernel(name, (options.length,), smoothness)
    with threadpool_limits(1):
        start = time.process_time()
        expansion = karhunen_loeve(kernel, Domain((0, 0), (1, 1)), terms=options.terms)
        expanded = time.process_time()
        expansion.modes(x)
        evaluated = time.process_time()
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e9
    label = f"{name} {smoothness or ''}"
    return f"{label:24}{expanded - start:12.2f}{evaluated - expanded:12.2f}{peak:12.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=512)
    parser.add_argument("--terms", type=int, default=50)
    parser.add_argument("--length", type=float, default=0.3)
    parser.add_argument("--scattered", action="store_true", help="as on an unstructured mesh")
    options = parser.parse_args()
    print(f"{options.terms} modes at {4 * options.cells**2:,} positions, in CPU seconds")
    print(f"{'kernel':24}{'expansion':>12}{'modes':>12}{'peak GB':>12}")
    with ProcessPoolExecutor(max_workers=1, max_tasks_per_child=1) as pool:
        for name, smoothness in CASES:
            print(pool.submit(measure, name, smoothness, options).result(), flush=True)


if __name__ == "__main__":
    main()
