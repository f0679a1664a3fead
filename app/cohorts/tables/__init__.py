"""A table file, in any format and layout, to named columns of text."""
