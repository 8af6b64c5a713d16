"""Plots, and the pages that need no other file: reports, cards and calculations."""
