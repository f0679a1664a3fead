"""Public data at pinned commits: the cohort, its bedside scores, the language atlas and the network's weights."""
