"""Samples that were not taken evenly, or not together: their stamps, gaps and resampling."""
