"""The types that every other part uses: axes, gathers, attributes and apertures."""
