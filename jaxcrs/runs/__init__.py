"""Run folders, saved blocks, and the executor that works through blocks."""
