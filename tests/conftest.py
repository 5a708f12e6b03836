import os
from pathlib import Path

import pytest

# The test matrices are small, and workers that each start a BLAS pool slow one another down.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of public benchmark models; a test that asks for it skips when it is absent."""
    if not DATA.is_dir():
        pytest.skip("the public benchmark models are not in ../shared/data")
    return DATA
