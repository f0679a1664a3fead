"""Proposes a lesion on a scan (`outlining`), and brings a mask from its scan to MNI space (`normalising`).

Its libraries are slow to import, so only the worker's child process imports those two. The plain rules and types in
`choosing`, `identity`, `origin` and `tasks` can be imported anywhere.
"""
