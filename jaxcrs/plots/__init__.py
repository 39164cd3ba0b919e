"""Pictures and reports of runs and files."""
