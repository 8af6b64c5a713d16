"""Signal processing: spectra, envelopes, the tach, the speed and the signal's quality."""
