"""SPICE netlists: linear circuits in, drop-in subcircuits out."""
