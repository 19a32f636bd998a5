"""The exceptions that a check raises."""


class CheckFailed(AssertionError):
    """A claim is false, or could not be decided."""


class Undecided(CheckFailed):
    """A check found neither a proof nor a counterexample."""


class InsufficientPrecision(Undecided):
    """An enclosure is too wide to decide a claim, and a higher precision may narrow it."""


class UnsupportedExpression(Undecided):
    """An expression contains an operation that ball arithmetic does not implement."""


class Divergent(Undecided):
    """An integral or a sum is proved to diverge, so a formula that contains it has no value."""
