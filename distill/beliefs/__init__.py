"""From `Results` to beliefs about the arms. Nothing here opens a file."""
