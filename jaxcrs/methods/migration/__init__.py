"""Poststack time migration."""
