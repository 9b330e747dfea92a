"""The description of an experiment, and Gaussian beliefs about its arms."""
