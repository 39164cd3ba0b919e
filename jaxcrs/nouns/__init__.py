"""The things that every other part speaks of: axes, gathers, attributes and apertures."""
