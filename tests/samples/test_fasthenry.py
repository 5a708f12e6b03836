"""FastHenry's Zc.mat."""

import numpy as np
import pytest

from stableproj import InputError, load
from stableproj._formats import fasthenry

TEXT = """Row 2:  n3  to  n2, port name: return path
Row 1:  n1  to  n2
Impedance matrix for frequency = 0 2 x 2
      0.25            +0j    0.01            +0j
      0.02            +0j     0.5            +0j
Impedance matrix for frequency = 1e+06 2 x 2
      0.26     +0.0628319j -1.5e-07     -0.0125j
   2.5e-07     +1.25e-02j      0.51          +1j
"""
VALUES = [
    [[0.25, 0.01], [0.02, 0.5]],
    [[0.26 + 0.0628319j, -1.5e-7 - 0.0125j], [2.5e-7 + 0.0125j, 0.51 + 1j]],
]


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n\r\n").replace("  ", "\t").encode("utf-8-sig"),
        TEXT.replace("e-0", "D-0").replace("          +1j", "+1j").encode(),
    ],
)
def test_impedances_and_pins(tmp_path, content):
    (tmp_path / "Zc.mat").write_bytes(content)
    samples = load(tmp_path / "Zc.mat")
    assert list(samples.hertz) == [0, 1e6] and np.array_equal(samples.values, VALUES)
    assert samples.kind == "immittance" and samples.terminals.pins == ("n1", "n2", "n3")
    ports = [(port.plus, port.minus, port.drive) for port in samples.terminals.ports]
    assert ports == [("n1", "n2", "current"), ("n3", "n2", "current")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT[: TEXT.index("Imp")], "no impedance matrix"),
        (TEXT[: TEXT.index("   2.5e-07")], "line 6: .*cut short"),
        (TEXT[:-2], "line 8: expected 2 entries"),
        (TEXT.replace("0.26", "nan"), "line 7: .*'nan"),
        (TEXT.replace("0.26", "0,26"), "line 7: .*'0,26"),
        (TEXT.replace("1e+06 2 x 2", "1e+06 3 x 3"), "line 6: .*3 rows, not 2"),
        (TEXT.replace("1e+06", "-1"), "line 6: '-1' is not a frequency"),
        (TEXT.replace("Impedance", "ADMITTANCE"), "line 3: .*without -x"),
        (TEXT.replace("Row 2", "Row 1"), "line 2: row 1 is named twice"),
        (TEXT.replace("Row 2", "Row 7"), "not numbered from 1 to 2"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, text, message):
    (tmp_path / "Zc.mat").write_text(text)
    with pytest.raises(InputError, match=rf"Zc\.mat.*{message}"):
        fasthenry.read(tmp_path / "Zc.mat")
