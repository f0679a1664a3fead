"""Proposes a lesion on a scan (`outlining`), and brings a mask from its scan to MNI space (`normalising`).

Its libraries are slow to import, so only the worker's child process imports this package.
"""
