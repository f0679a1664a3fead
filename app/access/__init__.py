"""Keys, tokens and sessions to a caller with a role."""
