"""What a machine's design says of it: resonances, pistons and foil bearings.

Some of these are slow to load, so import each from its module.
"""
