"""From `Results` to beliefs about the arms."""
