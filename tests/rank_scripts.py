"""Short programs that each rank runs, with a world and a way to report."""

import json
import sys

import launching

PRELUDE = """
import json, os, sys, time
from diffusion_uq.ranks import World, phase
from diffusion_uq.errors import InputError
world = World.join()

def throw(error):
    raise error

def report(found):
    with open(f"{world.rank}.json", "w") as file:
        json.dump(found, file)
"""


def run_script(script, ranks, directory, **options):
    command = [sys.executable, "-c", PRELUDE + script]
    ended = launching.run(command, ranks, cwd=directory, **options)
    return ended, [json.loads(path.read_text()) for path in sorted(directory.glob("*.json"))]
