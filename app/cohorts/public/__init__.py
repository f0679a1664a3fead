"""Downloading public data: a cohort and an atlas."""
