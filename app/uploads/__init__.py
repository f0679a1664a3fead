"""Files, gzip streams and archives to named members, within limits. Knows nothing of images."""
