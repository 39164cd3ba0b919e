"""The settings of every job. Angles are in degrees and offsets are full ones here, as on the command line."""
