"""Predicts the Aphasia Quotient, with a prediction interval, from a stroke lesion map."""

__version__ = "1.3.0"
