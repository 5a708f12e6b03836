"""The time of `import stableproj` beside that of `import scipy.sparse.linalg`.

The target is a ratio of at most 1.3.
"""

import argparse
import os
import subprocess
import sys
import tempfile

MODULES = ("scipy.sparse.linalg", "stableproj")


def seconds(module, cache):
    program = f"from time import perf_counter as now; t = now(); import {module}; print(now() - t)"
    # An installed package has its bytecode ready; a checkout may not be allowed to keep any.
    settings = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
    return float(subprocess.check_output([sys.executable, "-c", program], env=settings))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    repeats = parser.parse_args().repeats
    # In turn, so that a busy spell slows both; the least time is the one least disturbed.
    with tempfile.TemporaryDirectory() as cache:
        rounds = [[seconds(module, cache) for module in MODULES] for _ in range(1 + repeats)]
    best = [min(times) for times in zip(*rounds, strict=True)]
    for module, time in zip(MODULES, best, strict=True):
        print(f"import {module}: {1e3 * time:.0f} ms")
    print(f"ratio: {best[1] / best[0]:.2f}")


if __name__ == "__main__":
    main()
