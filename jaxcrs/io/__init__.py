"""File formats: SEG-Y, SU, velocity tables and TOML settings."""
