"""The views with which an analyst checks a verdict: trends, spectra, waveforms and orbits."""
