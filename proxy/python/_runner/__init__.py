"""The runner, which loads a Python action and gives it its request."""
