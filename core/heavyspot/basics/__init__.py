"""Units, vectors, correction planes and users' TOML files. Import each from its module."""
