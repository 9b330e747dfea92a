"""The mathematics, in numpy. Nothing here opens a file."""
