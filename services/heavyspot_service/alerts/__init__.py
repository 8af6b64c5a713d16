"""Alerts: when they are raised and cleared, where they are kept, and how they reach people.

`alert`, `conditions`, `persistence` and `silence` decide, and touch no store, clock or network.
"""
