"""`stableproj demo`: an unstable power grid, reduced by Galerkin projection and by stableproj."""

from argparse import Namespace

import numpy as np

from stableproj_solvers.arrays import dense

from .._request import Progress
from .._wording import counted, printable
from .output import Outcome, paragraph
from .paths import check_outputs
from .summary import source_data

STATES = 1500
ORDER = 24


def demo_command(args: Namespace, progress: Progress) -> Outcome:
    """Build the grid, reduce it both ways and say what came out."""
    from .. import gallery
    from .._compare import compare

    check_outputs(args)
    progress(0.0, "building the power grid")
    grid = gallery.power_grid(STATES, inductance="truncated")
    # A + Aᵀ is dissipative, so by the inertia theorem E counts the unstable poles.
    unstable = int((np.linalg.eigvalsh(dense(grid.E)) < 0).sum())
    result = compare(grid, order=args.order, band=gallery.BANDS["power_grid"], progress=progress)
    ours, galerkin = result["stableproj"], result["galerkin"]

    story = (
        f"An on-chip power grid with {grid.order:,} states and {grid.inputs} ports. As extractors "
        "do, it leaves out the distant mutual inductances, which gives it "
        f"{counted(unstable, 'unstable pole')} that the real grid does not have."
    )
    verdicts = [
        f"{name} is stable."
        if row.stable
        else f"{name} has {counted(row.unstable_poles, 'unstable pole')}, so a simulation of it "
        "diverges."
        for name, row in (("Galerkin's model", galerkin), ("The stableproj model", ours))
        if row.failure is None
    ]
    parts = [paragraph(story), str(result), paragraph(" ".join(verdicts))]
    if args.plot is not None:
        progress(1.0, "plotting")
        result.plot(args.plot, title=f"An unstable power grid of {grid.order:,} states")
        parts.append(f"Wrote {printable(args.plot)}")
    parts.append("Next, on a model of yours: stableproj reduce FILE --tol 1e-3 -o small.mat")
    data = {"original": source_data(grid) | {"unstable_poles": unstable}} | result.to_dict()
    return Outcome(data, "\n\n".join(parts))
