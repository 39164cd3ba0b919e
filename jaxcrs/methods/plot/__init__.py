"""Drawing a run, a section or some gathers."""
