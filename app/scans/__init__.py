"""A scan and the mask drawn on it, in scanner space, to a `Lesion` with a measure of fit. `normalising` has the steps.

Its libraries are slow to import, so only the worker's child process imports this package.
"""
