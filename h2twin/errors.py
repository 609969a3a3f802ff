"""The refusals that h2twin raises. Each message is written for the user and names the cause."""


class H2TwinError(Exception):
    """Work that cannot be done. The command line prints the message and exits."""


class InputError(H2TwinError, ValueError):
    """A file or argument that is wrong or ambiguous."""


class Infeasible(H2TwinError):
    """A request that no plan can meet."""


class OutOfTime(H2TwinError):
    """The time limit passed before there was any result."""


class Cancelled(H2TwinError):
    """The caller withdrew the request."""
