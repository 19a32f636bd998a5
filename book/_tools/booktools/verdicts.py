"""Record a chapter's verdicts on the paper's claims, for the book's ledger."""

from collections.abc import Sequence

lazy import IPython.display

from breadth_depth.checks import CheckFailed, Formula, Passed

VERDICTS = ("definition", "proved", "checked numerically", "corrected", "does not hold")


def record_verdict(claim: str, verdict: str, method: str, *checks: Passed | Formula) -> None:
    """Store a verdict in the cell's output metadata for the ledger.

    Parameters
    ----------
    claim : str
        The name of the row in the ledger, such as ``"Eq. 9"``.
    verdict : str
        One of "definition", "proved", "checked numerically", "corrected" and "does not hold".
    method : str
        A plain-text description of how the claim was checked.
    *checks : Passed or Formula
        The checks that support the verdict. Every verdict except "definition" requires one,
        and "proved" requires a symbolic one.
    """
    if verdict not in VERDICTS:
        raise ValueError(f"verdict must be one of {VERDICTS}, got {verdict!r}")
    _validate_checks(claim, verdict, checks)
    ledger_entry = {"claim": claim, "verdict": verdict, "method": method}
    IPython.display.display(
        {"text/plain": f"{claim}: {verdict}. {method}"}, metadata={"ledger": ledger_entry}, raw=True
    )


def _validate_checks(claim: str, verdict: str, checks: Sequence[Passed | Formula]) -> None:
    """Raise `CheckFailed` unless `checks` are sufficient for `verdict`."""
    all_results = []
    for index, check in enumerate(checks):
        check_results = check.check_results if isinstance(check, Formula) else [check]
        if not check_results or not all(isinstance(result, Passed) for result in check_results):
            raise CheckFailed(
                f"checks[{index}] for claim={claim!r} must be a Passed or a checked Formula, "
                f"got an unchecked {type(check).__name__}"
            )
        all_results += check_results
    if verdict != "definition" and not all_results:
        raise CheckFailed(f"verdict={verdict!r} for claim={claim!r} requires a check, got none")
    if verdict == "proved" and not any(result.symbolic for result in all_results):
        raise CheckFailed(
            f"verdict='proved' for claim={claim!r} requires a symbolic check, "
            "got only numerical checks"
        )
