import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.sparse

from oracles import assert_certified, full, relative_error, response
from stableproj import InputError, System, gallery
from stableproj.gallery._inductance import Wires

PEEC = [gallery.power_grid, gallery.bus]


def in_band(build):
    return np.geomspace(*gallery.BANDS[build.__name__], 15)


@pytest.mark.parametrize("name", gallery.BANDS)
@pytest.mark.parametrize(("states", "ports"), [(1, 1), (100, 4), (300, 9)])
def test_physical_models_have_the_size_asked_for_and_are_passive(name, states, ports):
    system = getattr(gallery, name)(states, ports=ports)
    assert states < 100 or abs(system.order - states) <= 0.12 * states
    assert system.inputs == system.outputs == len(system.terminals.ports) == ports
    assert_certified(System(full(system.A), system.B, system.C, E=full(system.E)), "passive")
    np.linalg.cholesky(full(system.E))


def test_partial_inductances_against_quadrature_and_rosa():
    wires = Wires.at([0.0, 3e-4], [1e-3, 8e-4], [0.0, 4e-5], [0.0, 3e-5], 2e-6, 1e-6)
    integral, _ = scipy.integrate.dblquad(
        lambda x, y: 1 / np.hypot(x - y, 5e-5), 0, 1e-3, 3e-4, 8e-4
    )
    np.testing.assert_allclose(wires.mutual(0, 1), 1e-7 * integral, rtol=1e-6)
    rosa = 2e-7 * 1e-3 * (np.log(2e-3 / 3e-6) + 0.5 + 0.2235 * 3e-6 / 1e-3)
    np.testing.assert_allclose(wires.mutual(0, 0), rosa, rtol=1e-3)


def test_the_line_converges_to_the_telegraph_equations():
    hertz = in_band(gallery.transmission_line)
    series, shunt = 5 + 2j * np.pi * hertz * 30e-9, 1e-4 + 2j * np.pi * hertz * 12e-12
    angle, impedance = np.sqrt(series * shunt), np.sqrt(series / shunt)
    own, mutual = 1 / (impedance * np.tanh(angle)) + 1 / 200, -1 / (impedance * np.sinh(angle))
    exact = np.linalg.inv(np.array([[own, mutual], [mutual, own]]).transpose(2, 0, 1))
    assert relative_error(exact, response(gallery.transmission_line(4001), hertz)) < 1e-3


def test_the_spiral_has_its_copper_resistance_and_shows_skin_effect():
    hertz = np.array([1.0, 1e10])
    impedance = 1 / response(gallery.spiral_inductor(300), hertz).ravel()
    length = 1e-6 * (3 * 400 + 2 * (370 + 340 + 310 + 280) + 250)
    np.testing.assert_allclose(impedance[0].real, 1.72e-8 * length / (20e-6 * 5e-6))
    assert impedance[1].real > 2 * impedance[0].real
    # The modified Wheeler formula for a square spiral, which is good to several per cent.
    outer, inner = 420e-6, 260e-6
    wheeler = 2.34 * 4e-7 * np.pi * 9 * (outer + inner) / 2 / (1 + 2.75 * 160 / 680)
    inductance = impedance.imag / (2 * np.pi * hertz)
    np.testing.assert_allclose(inductance[0], wheeler, rtol=0.1)
    assert inductance[1] < inductance[0]


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_slowest_mode_of_the_mesh_is_that_of_the_diffusion_equation(dimensions):
    mesh = gallery.rc_mesh(729, dimensions=dimensions)
    slowest = scipy.linalg.eigh(-full(mesh.A), full(mesh.E), eigvals_only=True)[0]
    np.testing.assert_allclose(slowest, (np.pi / 2) ** 2 / (10 * 10e-9), rtol=0.15)


@pytest.mark.parametrize("build", PEEC)
@pytest.mark.parametrize("inductance", ["truncated", "perturbed"])
def test_faulty_inductances_add_unstable_poles_above_the_band_only(build, inductance):
    faulty, hertz = build(300, inductance=inductance), in_band(build)
    poles = np.linalg.eigvals(np.linalg.solve(full(faulty.E), full(faulty.A)))
    assert poles[poles.real > 0].real.min() > 3 * 2 * np.pi * hertz[-1]
    values = response(faulty, hertz)
    assert relative_error(response(build(300), hertz), values) < 0.05
    assert np.linalg.eigvalsh(values + values.conj().transpose(0, 2, 1)).min() > 0


@pytest.mark.parametrize("build", PEEC)
@pytest.mark.parametrize("formulation", ["symmetric", "explicit"])
def test_formulations_hide_the_structure_and_keep_the_response(build, formulation):
    system, hertz = build(150, formulation=formulation), in_band(build)
    assert np.linalg.eigvalsh(system.A + system.A.T).max() > 0
    assert relative_error(response(build(150), hertz), response(system, hertz)) < 1e-9


def test_large_models_are_sparse_and_seeded():
    first, same, other = (
        gallery.power_grid(20_000, inductance="uncoupled", seed=seed) for seed in (1, 1, 2)
    )
    assert scipy.sparse.issparse(first.E)
    assert first.A.nnz + first.E.nnz < 8 * first.order
    assert not (first.E != same.E).nnz
    assert (first.E != other.E).nnz


@pytest.mark.parametrize(
    "options",
    [
        {"states": 0},
        {"states": 2.5},
        {"states": 10**6},
        {"ports": 17},
        {"inductance": "some"},
        {"formulation": None},
        {"seed": -1},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        gallery.bus(**options)
