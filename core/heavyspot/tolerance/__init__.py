"""The unbalance that fits and runouts add, and what a sample says of a batch or a fleet."""
