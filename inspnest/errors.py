"""Errors whose text is written for the user, and is shown without a traceback."""


class InspnestError(Exception):
    """A failure with a known cause."""


class InputError(InspnestError):
    """An argument, a setting or a trigger is wrong."""


class DataError(InspnestError):
    """Strain or a PSD is missing or unusable."""


class AmbiguityError(InputError):
    """The data are ambiguous. This fails the trigger, as dropping the detector would hide the problem."""
