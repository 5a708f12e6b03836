"""Reduces the nets of a SPEF file to one SPICE subcircuit each."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import InputError, StableProjError
from .._many import checked_request, run_each
from .._request import Guarantee, Progress
from .result import NetResult

if TYPE_CHECKING:
    from .._formats.spef import Nets
    from .._formats.text import FilePath

#: In hertz. It covers edges down to 3.5 ps. A band estimated from each net's own poles would end
#: in the terahertz for most nets, and keep modes that no signal on a chip excites.
DEFAULT_BAND = (0.0, 1e11)


def reduce_nets(
    nets: "Nets | FilePath",
    output: "FilePath | None" = None,
    *,
    only: Iterable[str | Sequence[str]] | None = None,
    band: tuple[float, float] | None = DEFAULT_BAND,
    guarantee: Guarantee = "passive",
    executor: Executor | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> list[NetResult]:
    """Reduce each net of a SPEF file, and write one SPICE subcircuit for each to `output`.

    Every net keeps its total capacitance and its Elmore delays. A net that would not get smaller
    is written as it is, and one that fails does not stop the others.

    nets : a SPEF file, or what `load` returned for one, which is how to choose a corner.
    only : the nets to take, by default all. A list among them is one group, with its coupling kept.
    band : in hertz; None estimates one for each net.
    executor, jobs, progress : as in `reduce_many`. The other options are those of `reduce`.
    """
    from .._formats.spef import Nets
    from .._formats.spef.export import failure_comment, file_header, subcircuit_names
    from .._formats.spef.model import group_name
    from .job import reduce_net

    options |= {"band": band, "guarantee": guarantee}
    request = checked_request(options)
    nets = nets if isinstance(nets, Nets) else Nets(nets)
    choices = list(nets) if only is None else nets._choices(only)
    names = [choice if isinstance(choice, str) else group_name(choice) for choice in choices]
    items = zip(map(nets._group, choices), subcircuit_names(names), strict=True)
    job = partial(reduce_net, options, request)
    stream = run_each(job, items, lambda item: item[0].states, len(names), executor, jobs, progress)

    results = []
    with _netlist(output, nets) as write, closing(stream):
        write(file_header(nets.path))
        for name, outcome in zip(names, stream, strict=True):
            if isinstance(outcome, StableProjError):
                failure = str(outcome) if name in str(outcome) else f"net {name!r}: {outcome}"
                outcome = NetResult(name, None, "failed", failure=failure), failure_comment(failure)
            results.append(outcome[0])
            write("\n" + outcome[1])
        if not any(result.subcircuit for result in results):
            others = "; no other net could be read either" if len(results) > 1 else ""
            raise InputError(f"{results[0].failure}{others}")
    return results


@contextmanager
def _netlist(output: "FilePath | None", nets: "Nets") -> Iterator[Callable[[str], object]]:
    """A function that adds text to the output file, if there is one."""
    if output is None:
        yield len
        return
    from .._formats.atomic import atomic_write
    from .._formats.detect import output_format

    if os.path.exists(output) and os.path.exists(nets.path) and os.path.samefile(output, nets.path):
        raise InputError(f"the output {output} is the SPEF file itself; choose another name")
    if output_format(Path(output)) != "spice":
        raise InputError(f"many nets fit only in a SPICE file, such as nets.sp, not in {output}")
    with atomic_write(output) as file:
        yield file.write
