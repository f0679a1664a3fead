"""Builds a `Cohort` from masks and a table of scores, or makes up a synthetic one."""
