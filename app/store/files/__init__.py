"""The data directory: its folders, and the models in it."""
