"""The four panels. Each takes matplotlib axes, so this module imports none of matplotlib."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, cycle
from typing import Any

import numpy as np

from stableproj_solvers.arrays import Array

from .._system import System
from .._truth import Truth
from .._wording import counted
from . import transient

#: Okabe and Ito's colours, which stay apart for colour-blind readers, and four more.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#332288", "#882255", "#999933", "#000000", "#44AA99", "#AA4499"),
)
DASHES = ((0, (4, 3)), (0, (6, 2, 1, 2)), (0, (1, 2)))
MARKERS = ("o", "x", "+", "1", "2", "3", "4")
ORIGINAL = {"color": "#C8C8C8", "linewidth": 5.5, "solid_capstyle": "round"}
DANGER = "#D55E00"

#: Over a smaller ratio than this a log axis has too few ticks to read.
LOG_RANGE = 30

#: Errors below this are round-off, and would only squeeze the rest of the panel.
SMALLEST_ERROR = 1e-16

#: The error plot ends this many decades below the best model, above the dips at matched points.
ERROR_DECADES = 4

#: The pole plot shows this many decades at most on each side of zero.
POLE_DECADES = 8

#: A step response this many frame heights away has diverged.
ESCAPED = 3


@dataclass(frozen=True, eq=False)
class Curve:
    """One model to draw."""

    name: str
    model: System
    unstable_poles: int

    @property
    def label(self) -> str:
        """Its entry in the legend."""
        verdict = counted(self.unstable_poles, "unstable pole") if self.unstable_poles else "stable"
        return f"{self.name}: order {self.model.order}, {verdict}"


def response(axes: Any, truth: Truth, curves: Sequence[Curve]) -> None:
    """The magnitude of the largest entry of H."""
    row, column = _largest_entry(truth)
    shown = truth.hertz > 0
    hertz, size = truth.hertz[shown], np.abs(truth.values[shown, row, column])
    source = truth.source
    label = f"original: order {source.order:,}" if isinstance(source, System) else "samples"
    axes.plot(hertz, size, label=label, **ORIGINAL)
    for curve, style in _styled(curves):
        values = curve.model.response(hertz)[:, row, column]
        axes.plot(hertz, np.abs(values), label=curve.label, **style)
    if size.max() > LOG_RANGE * size.min():
        lowest = max(size.min(), size.max() * 1e-8)
        margin = (size.max() / lowest) ** 0.1
        axes.set(yscale="log", ylim=(lowest / margin, size.max() * margin))
    elif size.any():
        axes.set_ylim(0, 1.15 * size.max())
    _frequency_axis(axes, hertz)
    _label(axes, f"Response{_ports(truth)}", "frequency", "magnitude")


def error(axes: Any, truth: Truth, curves: Sequence[Curve]) -> None:
    """The error at each frequency; its highest point is the figure in the table."""
    shown = truth.hertz > 0
    best = 1.0
    for curve, style in _styled(curves):
        errors = np.maximum(truth.errors(curve.model), SMALLEST_ERROR)
        best = min(best, errors.max())
        axes.plot(truth.hertz[shown], errors[shown], **style)
    axes.set_yscale("log")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], best / 10**ERROR_DECADES))
    _frequency_axis(axes, truth.hertz[shown])
    _label(axes, "Error", "frequency", "‖H − Hr‖ / largest ‖H‖")


def poles(axes: Any, truth: Truth, curves: Sequence[Curve]) -> None:
    """The poles of the models, with the unstable region shaded."""
    found = [curve.model.poles() for curve in curves]
    for points, (_, style), marker in zip(found, _styled(curves), cycle(MARKERS)):
        look = {"marker": marker, "markersize": 7, "markeredgewidth": 1.5, "fillstyle": "none"}
        axes.plot(points.real, points.imag, linestyle="none", color=style["color"], **look)
    every = np.concatenate([np.zeros(0), *found])
    if isinstance(truth.source, System) and truth.source.dt is not None:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
        axes.set_facecolor((DANGER, 0.08))
        axes.fill(circle.real, circle.imag, facecolor="white", edgecolor="0.3", zorder=0.2)
        axes.set_aspect("equal", adjustable="datalim")
        _label(axes, "Poles (unstable outside the circle)", "real part", "imaginary part")
        return
    reach = _signed_log(axes.xaxis, axes.set_xscale, every.real, np.abs(every))
    height = _signed_log(axes.yaxis, axes.set_yscale, every.imag, np.abs(every))
    axes.set(xlim=(-reach, reach), ylim=(-height, height))
    axes.axvspan(0, reach, color=DANGER, alpha=0.08, linewidth=0)
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.text(0.98, 0.97, "unstable", color=DANGER, ha="right", va="top", transform=axes.transAxes)
    _label(axes, "Poles", "real part (rad/s)", "imaginary part (rad/s)")


def step(axes: Any, truth: Truth, curves: Sequence[Curve]) -> None:
    """The step response of the largest entry, framed on the models that are stable."""
    _label(axes, f"Step response{_ports(truth)}", "time", "output")
    if not curves:
        return
    ports = _largest_entry(truth)
    stable = [curve for curve in curves if not curve.unstable_poles]
    positive = truth.hertz[truth.hertz > 0]
    drive = transient.step_input((stable or curves)[0].model, ports, positive[0], positive[-1])
    outputs = [transient.exact(curve.model, ports, drive) for curve in curves]
    framed = outputs[curves.index(stable[0])] if stable else outputs[0][: len(drive.time) // 10]
    framed = np.append(framed[np.isfinite(framed)], 0.0)
    margin = 0.5 * np.ptp(framed) or 1.0
    low, high = framed.min() - margin, framed.max() + margin

    lines = [(c.name, style, y) for (c, style), y in zip(_styled(curves), outputs, strict=True)]
    if isinstance(truth.source, System):
        lines.insert(0, ("original", ORIGINAL, transient.simulated(truth.source, ports, drive)))
    diverging = []
    for name, style, output in lines:
        # A diverging output ends once it is far outside the frame, or it would fill the panel.
        gone = np.cumsum(~(np.abs(output - (low + high) / 2) < ESCAPED * (high - low)))
        if gone[-1] > gone[0] == 0 and not np.abs(output[-1]) < ESCAPED**2 * (high - low):
            style = {"color": "0.45", "linewidth": 1} if style is ORIGINAL else style
            diverging.append((name, style["color"]))
        axes.plot(drive.time[gone < 2], np.clip(output, 9 * low, 9 * high)[gone < 2], **style)
    for index, (name, colour) in enumerate(diverging):
        place = {"ha": "right", "va": "top", "transform": axes.transAxes}
        axes.text(0.98, 0.97 - 0.07 * index, f"{name} diverges", color=colour, **place)
    axes.set(xlim=(-0.02 * drive.time[-1], drive.time[-1]), ylim=(low, high))
    axes.locator_params(axis="x", nbins=6)
    _engineering(axes.xaxis, "s")


def _styled(curves: Sequence[Curve]) -> Iterator[tuple[Curve, dict[str, Any]]]:
    """The first curve is solid and the others are broken, so it shows through where they agree."""
    dashes = chain(["-"], cycle(DASHES))
    for curve, colour, dash in zip(curves, cycle(COLOURS), dashes):
        yield curve, {"color": colour, "linestyle": dash, "linewidth": 2.2 if dash == "-" else 1.5}


def _largest_entry(truth: Truth) -> tuple[int, int]:
    peaks = np.abs(truth.values).max(axis=0)
    row, column = np.unravel_index(peaks.argmax(), peaks.shape)
    return int(row), int(column)


def _ports(truth: Truth) -> str:
    row, column = _largest_entry(truth)
    return f", input {column + 1} to output {row + 1}" if truth.values[0].size > 1 else ""


def _label(axes: Any, title: str, x: str, y: str) -> None:
    axes.set_title(title, loc="left", fontweight="bold", fontsize="medium")
    axes.set(xlabel=x, ylabel=y, axisbelow=True)
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)


def _frequency_axis(axes: Any, hertz: Array) -> None:
    axes.set_xscale("log" if hertz[-1] > LOG_RANGE * hertz[0] else "linear")
    axes.margins(x=0)
    axes.locator_params(
        axis="x", **({"numticks": 7} if hertz[-1] > LOG_RANGE * hertz[0] else {"nbins": 6})
    )
    _engineering(axes.xaxis, "Hz")


def _engineering(axis: Any, unit: str) -> None:
    from matplotlib.ticker import EngFormatter

    axis.set_major_formatter(EngFormatter(unit=unit))


def _signed_log(axis: Any, set_scale: Any, parts: Array, sizes: Array) -> float:
    """A log scale on both sides of zero that holds these parts of poles. Returns its reach."""
    parts = np.abs(parts[np.abs(parts) > 1e-12 * sizes])
    if not len(parts):
        parts = np.array([sizes.max(initial=0) or 1.0])
    top = int(np.ceil(np.log10(parts.max()) + 0.15))
    bottom = max(int(np.floor(np.log10(parts.min()))), top - POLE_DECADES)
    stride = -(-(top - bottom + 1) // 4)
    set_scale("symlog", linthresh=10.0**bottom, linscale=0.9 * stride)
    ticks = 10.0 ** np.arange(bottom, top + 1, stride)
    axis.set_ticks(np.concatenate([-ticks, [0], ticks]))
    return 10.0**top
