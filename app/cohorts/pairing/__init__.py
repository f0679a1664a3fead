"""Whose mask each file is. One rule is found for the cohort as a whole, and a tie between two is refused."""
