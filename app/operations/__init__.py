"""What a user can do, as plain functions. Routes, pages, commands and the worker all call these."""
