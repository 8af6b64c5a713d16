"""The way in for readings: the embedded broker, the subscription, and checking and storing."""
