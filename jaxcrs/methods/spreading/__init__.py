"""Cleaning a stack by spreading each sample along its own operator."""
