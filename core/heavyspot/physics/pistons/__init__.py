"""Piston machines: the crank's motion, its forces and torque, and what no weight can remove."""
