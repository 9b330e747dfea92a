"""What every part uses: options, arrays, safe text, atomic writes and progress."""
