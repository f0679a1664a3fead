"""Reads a table file, in any format and layout, as named columns of text."""
