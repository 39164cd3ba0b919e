"""Conversions to metres."""

FOOT = 0.3048
