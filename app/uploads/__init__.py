"""Unpacks files, gzip streams and archives, within limits. It knows nothing of images."""
