"""Numerics behind stableproj that work on plain matrices. Private: nothing here is a stable API."""
