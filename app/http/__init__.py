"""What the API and the pages share: the guard, problems, and what every request gets."""
