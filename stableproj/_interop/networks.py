"""Network parameters: from any reference impedance to a real one, and from any model to S."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from stableproj_solvers.arrays import Array

from .._errors import InputError, import_extra
from .._results import Reduction
from .._samples import Samples
from .._system import System
from .._terminals import Port, Terminals
from .._validation import reference_impedances
from . import coerce

Drive = Literal["voltage", "current"]

#: The points of a model's default sweep, as many as a network analyser commonly takes.
SWEEP_POINTS = 1001
#: A band whose edges are further apart than this ratio is swept on a logarithmic scale.
LINEAR_SPAN = 1e3
#: A resonance is given points of its own at these multiples of its half-width from its centre.
RESONANCE_OFFSETS = (-2, -1, -0.5, 0.5, 1, 2)


def numbered_terminals(name: str, drives: Sequence[Drive]) -> Terminals:
    """Pins p1, p2, ..., each a port against ground."""
    pins = tuple(f"p{number}" for number in range(1, len(drives) + 1))
    ports = tuple(Port(pin, drive=drive) for pin, drive in zip(pins, drives, strict=True))
    return Terminals(name or "model", pins, ports)


def port_scales(drives: Sequence[Drive], ohms: Array) -> Array:
    """k such that kᵢ·hᵢⱼ·kⱼ is in ohms and siemens when h is normalised to `ohms`."""
    return ohms ** np.where(np.array(drives) == "current", 0.5, -0.5)


def scattering_samples(
    hertz: Array, values: Array, z0: Array, waves: str, notes: Sequence[str] = ()
) -> Samples:
    """S-parameters with a reference for each frequency and port, moved to a real, constant one.

    A rational model can only stand for a circuit if its reference does not vary.
    """
    if not z0.imag.any() and (z0 == z0[:1]).all():
        return Samples(hertz, values, kind="scattering", z0=z0[:1].real, notes=notes)
    unusable = np.argwhere(~(np.isfinite(z0) & (z0.real > 0)))
    if len(unusable):
        row, port = unusable[0]
        raise InputError(
            f"the reference impedance of port {port + 1} is {z0[row, port]:g} ohm at "
            f"{hertz[row]:g} Hz, with no positive real part; export the data renormalised to 50 ohm"
        )
    # The nearest round value keeps a matched waveguide port matched, as 50 ohm would not.
    ohms = np.array([float(f"{value:.3g}") for value in np.median(z0.real, axis=0)])
    network = import_extra("skrf.network", "touchstone", "Changing reference impedances")
    try:
        with np.errstate(all="ignore"):
            values = network.renormalize_s(values, z0, np.broadcast_to(ohms, z0.shape), waves)
    except np.linalg.LinAlgError as error:
        raise InputError(f"the S-parameters cannot be renormalised: {error}") from error
    note = (
        "The reference impedances were complex or varied with frequency, so the S-parameters "
        f"({waves} waves) were renormalised to {', '.join(f'{value:g}' for value in ohms)} ohm."
    )
    return Samples(hertz, values, kind="scattering", z0=ohms, notes=(*notes, note))


def s_parameters(
    source: object, hertz: ArrayLike | None, z0: ArrayLike | None, drive: Drive | None
) -> Samples:
    """The S-parameters of samples, or of a model at `hertz` (by default, across its band)."""
    model = coerce(source)
    if model.inputs != model.outputs:
        raise InputError(
            f"S-parameters need as many outputs as inputs, not {model.outputs} and {model.inputs}"
        )
    if isinstance(model, Samples):
        if hertz is not None:
            raise InputError("samples keep their own frequencies; for others, reduce them first")
        hertz, values = model.hertz, model.values
    else:
        if hertz is None:
            hertz = _sweep(model, source.band if isinstance(source, Reduction) else None)
        values = model.response(hertz)
    ohms = reference_impedances(model.z0 if z0 is None else z0, "scattering", model.inputs)
    ohms = np.asarray(ohms)
    identity = np.eye(model.inputs)
    if model.z0 is None:
        drives = _drives(model, drive)
        scale = port_scales(drives, ohms)
        normalised = values / scale / scale[:, None]
        signs = np.where(np.array(drives) == "current", 1, -1)[:, None]
        values = signs * _divide(normalised - identity, normalised + identity)
    elif drive is not None:
        raise InputError("drive says whether a model is Y or Z, and this one is already S")
    elif not np.array_equal(ohms, model.z0):
        reflection = (ohms - model.z0) / (ohms + model.z0)
        scale = 1 / np.sqrt(1 - reflection**2)
        values = _divide(values - np.diag(reflection), identity - reflection[:, None] * values)
        values = scale[:, None] * values / scale
    return Samples(hertz, values, kind="scattering", z0=ohms, terminals=model.terminals)


def _divide(top: Array, bottom: Array) -> Array:
    """top·bottom⁻¹ for each frequency."""
    try:
        return np.linalg.solve(bottom.mT, top.mT).mT
    except np.linalg.LinAlgError as error:
        raise InputError("the S-parameters are infinite with this z0; choose another") from error


def _drives(model: System | Samples, drive: Drive | None) -> list[Drive]:
    if drive not in (None, "voltage", "current"):
        raise InputError(f"drive must be 'voltage' (Y) or 'current' (Z), not {drive!r}")
    if model.terminals is None:
        if drive is None:
            raise InputError(
                "the model does not say what its inputs are: give drive='voltage' if it is an "
                "admittance (Y), or drive='current' if it is an impedance (Z)"
            )
        return [drive] * model.inputs
    drives = [port.drive for port in model.terminals.ports]
    if drive is not None and set(drives) != {drive}:
        raise InputError(f"drive={drive!r} contradicts how the model's own ports are driven")
    return drives


def _sweep(model: System, band: tuple[float, float] | None) -> Array:
    """Frequencies across the band, with more at each resonance that they would step over."""
    if band is None:
        raise InputError("a System has no band of its own: give the frequencies as hertz=[...]")
    low, high = band
    space = np.geomspace if 0 < LINEAR_SPAN * low < high else np.linspace
    grid = space(low, high, SWEEP_POINTS)
    if model.dt is not None:
        return grid
    poles = model.poles() / (2 * np.pi)
    steps = np.interp(poles.imag, grid, np.gradient(grid))
    sharp = poles[(np.abs(poles.real) < steps) & (poles.real != 0)]
    extra = sharp.imag + np.outer(RESONANCE_OFFSETS, sharp.real)
    return np.union1d(grid, extra[(low < extra) & (extra < high)])
