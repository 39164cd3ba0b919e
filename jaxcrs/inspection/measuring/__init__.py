"""A quick, wide look at a sample of the traces, to measure what an expert would otherwise type.

Nothing here knows an absolute speed, length or frequency: every limit is in periods, offsets or bins.
"""
