"""Trains a `FittedModel` on a `Cohort`, and predicts a lesion's AQ with it."""
