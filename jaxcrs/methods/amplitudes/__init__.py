"""Amplitude against angle."""
