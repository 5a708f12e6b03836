"""`stableproj reduce design.spef`: one subcircuit for each net."""

import time
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._nets import DEFAULT_BAND, NetResult, reduce_nets
from .._request import Progress
from .._wording import counted, frequency, table
from . import units
from .output import ExitCode, Outcome, paragraph, with_notes

if TYPE_CHECKING:
    from .._formats.spef import Nets

#: Nets listed one by one, and failures spelled out, before the rest is left to --json.
LISTED = 20


def add_options(group: Any) -> None:
    """The flags that say where the nets are reduced."""
    add = group.add_argument
    add("--jobs", type=units.count, metavar="N", help="local processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


def run(nets: "Nets", args: Namespace, options: dict[str, Any], progress: Progress) -> Outcome:
    """Reduce the chosen nets, or all of them."""
    from .._parallel.workers import cluster

    only = args.net and [name if name in nets else name.split(",") for name in args.net]
    # A net's passivity costs nothing, and is what keeps the circuit around it stable.
    options = {"band": DEFAULT_BAND, **options, "guarantee": options["guarantee"] and "passive"}
    start = time.perf_counter()
    with cluster(args.scheduler) as client:
        where = {"executor": client, "jobs": args.jobs, "progress": progress}
        results = reduce_nets(nets, args.output, only=only, **where, **options)
    seconds = time.perf_counter() - start

    counts = Counter(result.status for result in results)
    is_written = args.output is not None and any(result.subcircuit for result in results)
    data = {
        "file": args.file,
        "band": options["band"],
        "guarantee": options["guarantee"],
        **{status: counts[status] for status in ("reduced", "unchanged", "failed")},
        "seconds": seconds,
        "written": [args.output] if is_written else [],
        "nets": [vars(result) for result in results],
    }
    code = ExitCode.PARTIAL if counts["failed"] else ExitCode.OK
    return Outcome(data, _text(data, results), code)


def _text(data: dict[str, Any], results: Sequence[NetResult]) -> str:
    written = [result for result in results if result.subcircuit]
    before = sum(result.elements_before for result in written)
    after = sum(result.elements_after for result in written)
    low, high = data["band"]
    counts = f"{data['reduced']:,} reduced, {data['unchanged']:,} unchanged, {data['failed']:,}"
    rows = [
        ("file", data["file"]),
        ("nets", f"{counts} failed"),
        ("elements", f"{before:,} before, {after:,} after"),
        ("band", f"{frequency(low)} to {frequency(high)}"),
        ("worst error", f"{max((result.error for result in written), default=0):.2e}"),
        ("guarantee", "each reduced net is certified passive" if data["guarantee"] else "none"),
        ("time", f"{data['seconds']:.2f} s"),
        ("written", ", ".join(map(str, data["written"])) or _why_no_file(bool(written))),
    ]
    text = table(None, rows)
    if len(results) <= LISTED:
        header = ("net", "subcircuit", "status", "pins", "elements", "error")
        text += "\n\n" + table(header, map(_row, results))
        text = with_notes(text, (f"{r.name}: {note}" for r in results for note in r.notes))
    elif noted := sum(bool(result.notes) for result in results):
        text = with_notes(text, [f"There are notes on {counted(noted, 'net')}; see --json."])
    return text + _failures([result.failure for result in results if result.failure])


def _why_no_file(has_subcircuits: bool) -> str:
    return "nothing; add -o FILE.sp to keep the subcircuits" if has_subcircuits else "nothing"


def _row(result: NetResult) -> tuple[object, ...]:
    if not result.subcircuit:
        return result.name, "", result.status, "", "", ""
    sizes = f"{result.elements_before} -> {result.elements_after}"
    return result.name, result.subcircuit, result.status, result.pins, sizes, f"{result.error:.1e}"


def _failures(messages: Sequence[str]) -> str:
    lines = [paragraph(message, "Failed: ") for message in messages[:LISTED]]
    if len(messages) > LISTED:
        lines.append(f"And {len(messages) - LISTED:,} more; see --json.")
    return "".join(f"\n{line}" for line in ["", *lines]) if lines else ""
