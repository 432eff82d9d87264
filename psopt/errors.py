"""The error that bad input raises."""

IS_SINGULAR = " is singular"
"""What a model's account of an undefined point says of a matrix that it cannot invert or factorize."""


class InputError(ValueError):
    """A model, file or setting is wrong. The message names the cause and the place."""
