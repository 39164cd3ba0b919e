"""How a setting is declared and parsed. As on the command line, angles are in degrees and offsets are not halved."""
