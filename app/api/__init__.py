"""The REST API: routes and their forms."""
