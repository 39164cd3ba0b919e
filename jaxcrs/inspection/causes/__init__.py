"""Recognising the mistakes in a survey that leave no good stack to be had, and saying how to put each right."""
