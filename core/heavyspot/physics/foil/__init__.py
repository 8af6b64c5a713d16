"""Whirl in gas foil bearings. `table` is light; the other modules load scipy."""
