import pytest


@pytest.fixture(params=["superlu", "rslab"])
def sparse_solver(request, monkeypatch):
    """Runs a test on the default install's sparse path and on that of the `fast` extra."""
    if request.param == "rslab":
        pytest.importorskip("rslab", reason="the fast extra is not installed")
    monkeypatch.setenv("STABLEPROJ_SPARSE_SOLVER", request.param)
    return request.param
