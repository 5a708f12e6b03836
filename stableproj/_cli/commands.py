"""`reduce`, `check` and `compare`: each turns parsed arguments into an Outcome."""

import time
from argparse import Namespace
from dataclasses import replace
from typing import Any

from .._check import check
from .._compare import compare
from .._errors import InputError
from .._formats import load, save_with_remarks
from .._formats.detect import files_written, input_format, output_format
from .._plot import plot_reduction
from .._reduce import reduce
from .._request import Progress
from .._samples import Samples
from .._system import System
from .._wording import printable
from . import nets
from .output import ExitCode, Outcome, with_notes
from .paths import check_holds, check_outputs
from .summary import reduction_data, reduction_text, source_data, source_text

#: Flags that are keywords of `load` under the same name; a format refuses those it does not take.
READER_OPTIONS = (
    *("dt", "kind", "z0", "inputs", "outputs", "velocity", "variable"),
    *("subckt", "ports", "drive", "corner", "coupling"),
)
#: Flags that are keywords of `reduce`.
REDUCE_OPTIONS = ("order", "tol", "band", "method", "shifts", "decay", "objective", "sdp_solver")


def reduce_command(args: Namespace, progress: Progress) -> Outcome:
    """Reduce one model, or the nets of a SPEF file."""
    check_outputs(args)
    options = _given(args, REDUCE_OPTIONS) | {"guarantee": _guarantee(args)}
    if input_format(args.file) != "spef":
        for flag in _given(args, ("jobs", "scheduler")):
            raise InputError(f"--{flag} applies to SPEF files, and {args.file} is not one")
    elif not _wants_one_net(args):
        return nets.run(_load(args, progress), args, options, progress)

    writer_options = _take_writer_options(args)
    source = _one_model(args, progress)
    if args.output is not None:
        check_holds(args.output, source, writer_options.get("drive"))
    start = time.perf_counter()
    result = reduce(source, progress=progress, **options)
    seconds = time.perf_counter() - start
    written = []
    # The picture is slow, so it comes first: an interrupt must find the old model still there.
    if args.plot is not None:
        progress(1.0, "plotting")
        plot_reduction(source, result, args.plot, title=args.file.name)
        written = [args.plot]
    if args.output is not None:
        remarks = save_with_remarks(result, args.output, **writer_options)
        result = replace(result, notes=(*result.notes, *remarks))
        written = files_written(args.output) + written
    data = _about(args, source) | reduction_data(result) | {"seconds": seconds, "written": written}
    before = [("file", str(args.file)), ("original", source_text(source))]
    files = ", ".join(map(str, written)) or "nothing; add -o FILE to keep the model"
    after = [("time", f"{seconds:.2f} s"), ("written", files)]
    return Outcome(data, reduction_text(result, before, after))


def check_command(args: Namespace, progress: Progress) -> Outcome:
    """Say whether a model is stable and passive; the exit code answers the one asked about."""
    source = _one_model(args, progress)
    progress(0.5, "checking")
    report = check(source)
    # Samples have no poles, so passivity is the only question they can answer.
    verdict = report.passive if args.passive or isinstance(source, Samples) else report.stable
    code = {True: ExitCode.OK, False: ExitCode.FAILS_CHECK, None: ExitCode.UNDECIDED}[verdict]
    report = replace(report, notes=tuple(dict.fromkeys([*source.notes, *report.notes])))
    text = f"{_heading(args, source)}\n\n{replace(report, notes=())}"
    return Outcome(_about(args, source) | report.to_dict(), with_notes(text, report.notes), code)


def compare_command(args: Namespace, progress: Progress) -> Outcome:
    """Set stableproj beside other methods at one order."""
    check_outputs(args)
    source = _one_model(args, progress)
    options = _given(args, ("order", "band", "shifts"))
    result = compare(
        source, methods=args.method, guarantee=_guarantee(args), progress=progress, **options
    )
    text = with_notes(f"{_heading(args, source)}\n\n{result}", source.notes)
    if args.plot is not None:
        progress(1.0, "plotting")
        result.plot(args.plot, title=args.file.name)
        text += f"\n\nWrote {printable(args.plot)}"
    return Outcome(_about(args, source) | {"notes": source.notes} | result.to_dict(), text)


def _wants_one_net(args: Namespace) -> bool:
    """Whether the output is a plot or matrices, which hold one model and not many subcircuits."""
    is_netlist = args.output is None or output_format(args.output) == "spice"
    return args.plot is not None or not is_netlist


def _take_writer_options(args: Namespace) -> dict[str, Any]:
    """Move out of `args` the flags that the input has no use for and the output has."""
    target = args.output and output_format(args.output)
    is_netlist, keywords = input_format(args.file) == "spice", {}
    if target == "touchstone" and args.kind != "scattering":
        keywords["z0"] = "z0"
    if target in ("spice", "touchstone") and not is_netlist:
        keywords["drive"] = "drive"
    if target == "spice" and not is_netlist:
        keywords["subckt"] = "name"
    options = {keywords[flag]: value for flag, value in _given(args, tuple(keywords)).items()}
    vars(args).update(dict.fromkeys(keywords))
    return options


def _given(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def _guarantee(args: Namespace) -> Any:
    return None if args.guarantee == "none" else args.guarantee or "stable"


def _load(args: Namespace, progress: Progress, **options: Any) -> Any:
    progress(0.0, f"reading {args.file.name}")
    return load(args.file, **_given(args, READER_OPTIONS), **options)


def _one_model(args: Namespace, progress: Progress) -> System | Samples:
    if args.net and len(args.net) > 1:
        raise InputError("this needs one model: give --net once, as --net a,b for a coupled group")
    source = _load(args, progress, **({"net": args.net[0].split(",")} if args.net else {}))
    if isinstance(source, System | Samples):
        return source
    raise InputError(
        f"{args.file} holds {len(source):,} nets; pick one, such as --net {next(iter(source))}"
    )


def _about(args: Namespace, source: System | Samples) -> dict[str, Any]:
    return {"file": args.file, "original": source_data(source)}


def _heading(args: Namespace, source: System | Samples) -> str:
    return f"{printable(args.file)}: {source_text(source)}"
