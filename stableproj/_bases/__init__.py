"""Ways to choose the right basis V and the starting left basis U0."""
