"""Reads network parameters from a Touchstone file."""

import io
from pathlib import Path

import numpy as np

from stableproj_solvers.arrays import Array

from ..._errors import InputError, import_extra
from ..._interop.networks import Drive, numbered_terminals, port_scales, scattering_samples
from ..._samples import Samples
from ..text import FilePath
from .layout import Layout, scan


def read(path: FilePath) -> Samples:
    """The samples in a Touchstone file: S-parameters, or Y, Z, H or G in ohms and siemens."""
    # Not skrf.Network(path), which first tries to unpickle the file.
    parser = import_extra("skrf.io.touchstone", "touchstone", "Reading Touchstone files")
    layout = scan(path)
    text = io.StringIO(layout.plain_text())
    text.name = "plain.ts"
    with np.errstate(all="ignore"):
        parsed = parser.Touchstone(text)
    notes = _remarks(layout, parsed.port_modes)
    try:
        if layout.parameter != "s":
            return _immittance(layout, parsed.f, parsed.s, Path(path).name.split(".")[0], notes)
        z0 = _port_impedances(layout) if layout.port_impedances else parsed.z0
        return scattering_samples(parsed.f, parsed.s, z0, layout.waves, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _remarks(layout: Layout, modes: Array) -> list[str]:
    notes = []
    if layout.has_noise:
        notes.append("The file's noise parameters were left out.")
    if layout.modes:
        names = {"S": "single-ended", "D": "differential", "C": "common mode"}
        ports = ", ".join(f"{number} is {names[mode]}" for number, mode in enumerate(modes, 1))
        notes.append(f"The data are mixed-mode, so the ports are modes and not pins: port {ports}.")
    return notes


def _port_impedances(layout: Layout) -> Array:
    """HFSS gives one value for each port, or for terminals a matrix with them on its diagonal."""
    values = np.array(layout.port_impedances).view(complex)
    return values if values.shape[1] == layout.ports else values[:, :: layout.ports + 1]


def _immittance(
    layout: Layout, hertz: Array, values: Array, name: str, notes: list[str]
) -> Samples:
    drives: dict[str, list[Drive]] = {
        "y": ["voltage"] * layout.ports,
        "z": ["current"] * layout.ports,
        "h": ["current", "voltage"],
        "g": ["voltage", "current"],
    }
    terminals = numbered_terminals(name, drives[layout.parameter])
    if layout.version == 1:
        # Version 1 stores them normalised to the reference impedance.
        scale = port_scales(drives[layout.parameter], np.array(layout.reference))
        with np.errstate(all="ignore"):
            values = values * scale * scale[:, None]
    return Samples(hertz, values, terminals=terminals, notes=notes)
