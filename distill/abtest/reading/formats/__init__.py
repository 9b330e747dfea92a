"""Each kind of file, opened as a `Table`."""
