"""Galerkin projection of a bus goes unstable. Three ways to repair it, beside stableproj."""

from importlib.util import find_spec

from stableproj import compare, gallery

bus = gallery.bus(200, formulation="symmetric")
methods = ["galerkin", "delete-unstable", "nearest", "galerkin+stable"]
result = compare(bus, order=10, band=gallery.BANDS["bus"], methods=methods)
print(result)

if find_spec("matplotlib"):
    result.plot("compare_with_galerkin.png", title="A coupled bus")
    print("Wrote compare_with_galerkin.png")
