"""The numerical work of multiple elimination: moving traces, convolving them, and matching the result."""
