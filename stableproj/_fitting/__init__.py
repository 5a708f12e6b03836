"""Models from samples."""
