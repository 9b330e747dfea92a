"""From a file to `Results`: its format, then its cells, then what a row means."""
