"""Makes a small stable model passive, and finds the coordinates that prove it."""

from .enforce import Passive, make_passive

__all__ = ["Passive", "make_passive"]
