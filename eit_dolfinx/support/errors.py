"""The package's exceptions."""


class EitError(Exception):
    """A computation could not be completed."""


class InputError(EitError, ValueError):
    """A case, file or argument is wrong. The message names the place and the mend."""
