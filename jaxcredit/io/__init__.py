"""Files and frames in, checked tables out; and results back to files."""
