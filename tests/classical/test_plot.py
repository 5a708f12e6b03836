import sys

import numpy as np
import pytest

from oracles import response
from stableproj import InputError, Samples, System, compare, gallery, reduce
from stableproj._plot import plot_reduction, transient

matplotlib = pytest.importorskip("matplotlib")


@pytest.fixture(scope="module")
def comparison():
    bus = gallery.bus(100, formulation="symmetric")
    return compare(bus, order=6, band=gallery.BANDS["bus"], points=40)


def test_the_panels_show_the_rows(comparison):
    _, error, poles, step = comparison.plot().axes
    for row, curve, marks in zip(comparison, error.get_lines(), poles.get_lines(), strict=False):
        assert curve.get_ydata().max() == row.error
        assert (marks.get_xdata() > 0).sum() == row.unstable_poles
    assert [text.get_text() for text in step.texts] == ["galerkin diverges"]


def test_a_title_stays_text(comparison, tmp_path):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        comparison.plot(tmp_path / "a.svg", title="a$\\b$<x>\n")
    assert "a$\\b$&lt;x&gt;\\n" in (tmp_path / "a.svg").read_text()


def test_a_failed_plot_leaves_the_old_file(comparison, tmp_path, monkeypatch):
    def interrupted(self, file, **_):
        file.write(b"half")
        raise KeyboardInterrupt

    (tmp_path / "a.png").write_bytes(b"old")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", interrupted)
    with pytest.raises(KeyboardInterrupt):
        comparison.plot(tmp_path / "a.png")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_unusable_paths_and_a_missing_extra(comparison, tmp_path, monkeypatch):
    for name, message in [("a.txt", "png"), ("missing/a.png", "does not exist")]:
        with pytest.raises(InputError, match=message):
            comparison.plot(tmp_path / name)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r"\[plot\]"):
        comparison.plot(tmp_path / "a.png")


@pytest.mark.parametrize("kind", ["discrete", "samples", "no states"])
def test_one_reduction_of_any_kind(random_model, tmp_path, kind):
    frequencies = np.linspace(0, 2, 40)
    original = {
        "discrete": random_model(10, dt=1.0),
        "samples": Samples(frequencies, response(random_model(10), frequencies)),
        "no states": System(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), 50.0),
    }[kind]
    figure = plot_reduction(original, reduce(original, order=4), tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert np.isfinite(figure.axes[3].get_lines()[-1].get_ydata()).all()


@pytest.mark.parametrize("solver", [transient.exact, transient.simulated])
def test_step_responses_match_the_closed_form(solver):
    # 1/(s + 1) + 2 + 0.1·s, driven by u = t².
    A = np.array([[-1.0, 0, 0], [0, 1, 0], [0, 0, 1]])
    E = np.array([[1.0, 0, 0], [0, 0, 1], [0, 0, 0]])
    system = System(A, [1, 0, 1], [1, -0.1, 0], 2.0, E)
    t = np.linspace(0, 3, 1000)
    output = solver(system, (0, 0), transient.Drive(t, t**2, 2 * t))
    expected = t**2 - 2 * t + 2 - 2 * np.exp(-t) + 2 * t**2 + 0.2 * t
    assert output == pytest.approx(expected, abs=1e-4)
