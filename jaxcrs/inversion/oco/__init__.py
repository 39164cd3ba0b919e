"""The search for offset-continuation trajectories."""
