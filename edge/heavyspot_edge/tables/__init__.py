"""Delimited text, of samples or of readings: its lines, cells, numbers and date-times."""
