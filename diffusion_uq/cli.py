"""The command line. Each command imports what it needs, so that --help answers at once."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from diffusion_uq import memory, progress
from diffusion_uq.errors import IncompleteError, InputError
from diffusion_uq.study.builtins import builtin_studies
from diffusion_uq.study.overrides import parse_overrides

if TYPE_CHECKING:
    from diffusion_uq.ranks import World


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    from diffusion_uq.ranks import World, is_first_process

    if isinstance(sys.stdout, io.TextIOWrapper):
        # Batch jobs often have an ASCII locale, and names and titles may be in any script.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    speaks = True
    try:
        if options.command is _run:  # The only command that starts MPI.
            world = World.join()
            speaks = world.leads
            _run(options, world)
            world.exit_status = 0
        elif is_first_process():
            options.command(options)
        sys.stdout.flush()
    except (InputError, IncompleteError) as error:
        return _fail(str(error), error.exit_status, speaks)
    except KeyboardInterrupt:
        return _fail("Interrupted.", IncompleteError.exit_status, speaks)
    except BrokenPipeError:  # As after `| head`. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except MemoryError:
        return _fail("Out of memory. `diffusion-uq check` estimates what a rank needs.", 1, speaks)
    except OSError as error:
        where = "" if error.filename is None else f": {error.filename}"
        return _fail(f"{error.strerror or error}{where}", InputError.exit_status, speaks)
    except Exception:
        if speaks:
            raise
        return 1
    return 0


def _fail(message: str, status: int, speaks: bool) -> int:
    if speaks:
        print(f"error: {message}", file=sys.stderr, flush=True)
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="diffusion-uq",
        description="Uncertainty in elliptic PDEs by sparse pseudospectral approximation.",
        epilog="Exit status: 0 done, 1 incomplete, 2 bad input.",
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    parsers = {}
    for command in (_run, _check, _init, _status, _report, _predict, _figures):
        name, text = command.__name__[1:], command.__doc__
        parsers[name] = commands.add_parser(name, help=text, description=text)
        parsers[name].set_defaults(command=command)

    for name in ("run", "check"):
        parsers[name].add_argument(
            "study", metavar="STUDY", help=f"a TOML file, or one of {', '.join(builtin_studies())}"
        )
        parsers[name].add_argument(
            "--set",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="change a key, as in grid.level=3; with no value, remove it",
        )
    parsers["run"].add_argument("-o", "--output", metavar="DIR", help="default: results/STUDY")
    parsers["init"].add_argument("name", metavar="NAME", help="a built-in name copies that study")
    for name in ("status", "report", "predict"):
        parsers[name].add_argument("directory", metavar="DIR", type=Path, help="a results folder")
    parsers["predict"].add_argument(
        "points", metavar="POINTS.csv", type=Path, help="with a column for each input, by its name"
    )
    parsers["figures"].add_argument(
        "-o", "--output", metavar="DIR", type=Path, default="figures", help="default: figures"
    )
    return parser


def _run(options: argparse.Namespace, world: "World") -> None:
    """run or resume a study, alone or under mpirun"""
    from diffusion_uq.api import run_on

    results = run_on(world, options.study, options.output, parse_overrides(options.set))

    def tell() -> None:
        if results is not None:
            from diffusion_uq.report.terminal import describe

            print(describe(results), flush=True)
            if shortfall := results.summary["shortfall"]:
                raise IncompleteError(shortfall)

    world.together(tell)


def _check(options: argparse.Namespace) -> None:
    """say what a run would do and cost"""
    memory.require_room_for_libraries()
    from diffusion_uq.forecast.footprint import TooLarge
    from diffusion_uq.ranks import World
    from diffusion_uq.workflow.check import forecast, forecast_by_sizes
    from diffusion_uq.workflow.plan import prepare

    world = World()
    with world.limit_threads(), progress.shown():  # As in the run that is forecast.
        try:
            plan = prepare(world, options.study, parse_overrides(options.set))
        except TooLarge as refusal:
            print(forecast_by_sizes(refusal.footprint))
            _warn([f"it cannot run here. {refusal}"])
            return
        print(forecast(plan))
    _warn(plan.model.warnings())


def _init(options: argparse.Namespace) -> None:
    """write a commented study to start from"""
    from diffusion_uq.study.builtins import write_study

    paths = write_study(options.name)
    print(f"Wrote {' and '.join(map(str, paths))}. Next: diffusion-uq check {paths[0]}")


def _status(options: argparse.Namespace) -> None:
    """say how far the run in a folder has come"""
    from diffusion_uq.campaign import read_status
    from diffusion_uq.results.folder import read_summary

    print(status := read_status(options.directory))
    if status.state == "finished":
        summary = read_summary(options.directory)
        if summary and summary["shortfall"]:
            print(summary["shortfall"])


def _report(options: argparse.Namespace) -> None:
    """rebuild the report and the figures of a folder, with no solve"""
    from diffusion_uq.report.files import write_report
    from diffusion_uq.results.folder import load
    from diffusion_uq.results.migration import doubts

    results = load(options.directory)
    print(write_report(results))
    _warn(doubts(results.summary))


def _predict(options: argparse.Namespace) -> None:
    """evaluate the surrogate at the rows of a CSV file"""
    from diffusion_uq.results.folder import load
    from diffusion_uq.results.migration import doubts
    from diffusion_uq.results.predict import predict

    results = load(options.directory)
    _warn([*predict(results, options.points, sys.stdout), *doubts(results.summary)])


def _figures(options: argparse.Namespace) -> None:
    """draw the paper's figures that need no PDE"""
    from diffusion_uq.paper_figures import draw_all

    print(f"Wrote {len(draw_all(options.output))} files to {options.output}.")


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
