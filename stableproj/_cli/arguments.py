"""The commands' arguments and help."""

import argparse
import difflib
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .._errors import InputError
from .._plot import PICTURE_FORMATS
from .._request import DEFAULT_TOL
from . import nets, units
from .commands import check_command, compare_command, reduce_command
from .demo import ORDER, demo_command

EXAMPLES = """\
examples:
  stableproj demo
  stableproj reduce model.mat --order 30 -o small.mat
  stableproj reduce net.sp --subckt NAME --passive --tol 1e-3 --band 1MHz:10GHz -o small.sp
  stableproj check small.mat
  stableproj compare model.mat --order 20 --method all --plot methods.png

exit codes:
    0  done; for check, the model passed     4  the tolerance was not met
    1  check: the model failed               5  some nets of a SPEF file failed
    2  a bad argument or file                6  check: could not decide
    3  no model could be made               70  a bug in stableproj
  130  interrupted"""

#: How alike a mistyped flag and a real one must be; less suggests --order for --rows.
SIMILAR = 0.8


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=layout, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see: {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        print(f"stableproj {version('stableproj')}")
        parser.exit()


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The arguments, with the command's function as `run`."""
    args, unknown = _parser().parse_known_args(_negatives_attached(words) or ["--help"])
    if unknown and unknown[0].startswith("-"):
        flag = unknown[0].partition("=")[0]
        flags = re.findall(r"--[\w-]+", args.command.format_help())
        near = sorted(each for each in flags if each.startswith(flag) or flag.startswith(each))
        near += difflib.get_close_matches(flag, flags, cutoff=SIMILAR)
        args.command.error(f"there is no {flag}" + (f"; did you mean {near[0]}?" if near else ""))
    elif unknown:
        args.command.error(
            f"{unknown[0]!r} is one word too many: give one input file, put -o before an output, "
            "and put commas between the items of a list"
        )
    return args


def _negatives_attached(words: Sequence[str]) -> list[str]:
    """argparse takes a value such as -1e3,2j for a flag, unless "=" joins it to its own."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="stableproj",
        description="Small, accurate, provably stable or passive models of large linear systems.",
        epilog=EXAMPLES,
    )
    top.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = top.add_subparsers(metavar="{demo,reduce,check,compare}", required=True)
    for name, run, add_options, purpose in (
        ("demo", demo_command, _demo, "reduce an unstable power grid, beside Galerkin's method"),
        ("reduce", reduce_command, _reduce, "make a small, certified model"),
        ("check", check_command, _check, "say whether a model is stable and passive"),
        ("compare", compare_command, _compare, "set stableproj beside other methods"),
    ):
        command = commands.add_parser(name, help=purpose, description=purpose)
        command.set_defaults(run=run, command=command)
        add_options(command)
        command.add_argument("--json", action="store_true", help="print JSON, also for a failure")
    return top


def _demo(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--order", type=units.count, default=ORDER, metavar="N", help=f"states (default {ORDER})"
    )
    _plot(command)


def _reduce(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("-o", "--output", type=_path, metavar="FILE", help="a .mat, .npz, .mtx, .sp or .sNp file")
    add("--order", type=units.count, metavar="N", help="at most this many states")
    add(
        "--tol",
        type=units.tolerance,
        help=f"largest error in the band, over the peak gain (default {DEFAULT_TOL:g} if no order)",
    )
    _target(command)
    add("--method", metavar="NAME", help="auto (the default), galerkin, lanczos, tbr, adi-tbr, ...")
    add("--decay", type=units.rate, metavar="RATE", help="keep poles this far left, in rad/s")
    add("--objective", choices=["energy", "nearest"], help="what the LMI minimises")
    add("--sdp-solver", choices=["scs", "clarabel"], help="what solves the LMI")
    _plot(command)
    nets.add_options(_file(command))


def _check(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--passive", action="store_true", help="let passivity, not stability, set the exit code"
    )
    _file(command)


def _compare(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--order", type=units.count, required=True, metavar="N", help="states of every model")
    add(
        "--method",
        "--methods",
        type=units.names,
        action="extend",
        metavar="NAMES",
        help="the others, separated by commas, or all (default galerkin)",
    )
    _target(command)
    _plot(command)
    _file(command)


def _target(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--band",
        type=units.band,
        metavar="LOW:HIGH",
        help="such as 1MHz:10GHz or 0.1:100rad/s (default: estimated)",
    )
    add = command.add_mutually_exclusive_group().add_argument
    add(
        "--passive",
        dest="guarantee",
        action="store_const",
        const="passive",
        help="short for --guarantee passive",
    )
    add("--guarantee", choices=["stable", "passive", "none"], help="what to prove (default stable)")
    command.add_argument(
        "--shifts",
        type=units.shifts,
        metavar="S,...",
        help="match moments here, in rad/s: 0,0,1e9j",
    )


def _plot(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--plot",
        type=_picture,
        nargs="?",
        const=Path("stableproj.png"),
        metavar="FILE",
        help="draw the result as .png, .svg or .pdf (default stableproj.png)",
    )


def _file(command: argparse.ArgumentParser) -> Any:
    """Add the input and its readers' options, and return the group for SPEF files."""
    command.add_argument(
        "file", type=_path, help="matrices (a file or a folder), a netlist, SPEF or Touchstone"
    )
    add = command.add_argument_group("matrix files").add_argument
    add("--dt", type=units.seconds, metavar="TIME", help="the period of a discrete-time model")
    add("--kind", choices=["immittance", "scattering"], help="what passive means for this model")
    add("--z0", type=units.ohms, metavar="OHMS", help="reference impedances of S-parameters")
    add("--inputs", metavar="LIST", help="keep these inputs (from 1), or force these equations")
    add("--outputs", metavar="LIST", help="likewise; with an ANSYS mapping, 12:UY works too")
    add("--velocity", action="store_const", const=True, help="output velocities, not displacements")
    add("--variable", metavar="NAME", help="the struct that holds the matrices in a .mat file")

    add = command.add_argument_group("SPICE netlists").add_argument
    add("--subckt", metavar="NAME", help="the subcircuit to read, or else the one to write")
    add("--ports", metavar="NODES", help="the port nodes, separated by commas")
    add(
        "--drive",
        choices=["voltage", "current"],
        help="take the ports as an admittance or an impedance",
    )

    spef = command.add_argument_group("SPEF files")
    add = spef.add_argument
    add("--net", action="append", metavar="NAMES", help="one net, or a,b for a coupled group")
    add("--corner", choices=["min", "typ", "max"], help="which of min:typ:max (default typ)")
    add("--coupling", type=float, metavar="FACTOR", help="on grounded coupling (default 1)")
    return spef


def _picture(text: str) -> Path:
    path = _path(text)
    if path.suffix[1:].lower() not in PICTURE_FORMATS:
        raise argparse.ArgumentTypeError(
            f"{text!r} does not end in .{', .'.join(PICTURE_FORMATS)}; "
            "with no picture's name, put --plot after the input file"
        )
    return path


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the file name is empty")
    return Path(os.path.expanduser(text))
