"""Drives a reduction: bases, then the guarantee stage, then the error check."""
