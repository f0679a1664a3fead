"""Finds out who is calling, and in which role, from a key, a token or a session."""
