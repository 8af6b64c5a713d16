"""Keeping each machine's recorded assessment current, and assessing a single recording."""
