"""Units, vectors, planes, Fourier transforms and TOML files. Import each from its module."""
