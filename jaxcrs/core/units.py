"""Constants of nature and of units."""

FOOT = 0.3048  # m
WATER_VELOCITY = 1500.0  # m/s
