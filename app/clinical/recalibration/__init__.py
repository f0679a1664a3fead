"""Fits a stored model to another centre, from as few as 20 of that centre's patients."""
