"""Compare an identifier in the code with the LaTeX that is typeset for it."""

import re
from collections import Counter

import sympy as sp

from .notation import Named

ACCENTS = "hat", "bar", "star", "prime", "inverse"
STAR_PATTERN = re.compile(r"[_^]\{?\*")
IGNORED_MARKUP = re.compile(
    r"""
    \#\d                                     # This matches an argument placeholder.
    | \\(mid|left|right|math[a-z]+|text|var)  # This matches a layout or font command.
    | [\\{}()\[\]_,|]                         # This matches punctuation.
    """,
    re.VERBOSE,
)


def matches_notation(name: str, notation: sp.Symbol | Named) -> bool:
    r"""Return whether `notation` is typeset as `name` is spelt, as ``\hat\mu`` is for ``mu_hat``.

    A check uses only the identifier. Without this comparison, a formula could be
    checked with one quantity and typeset with another.
    """
    latex = notation.template if isinstance(notation, Named) else sp.latex(notation)
    placeholders = re.findall(r"#\d", latex)
    typeset_words = Counter(_split_words(latex))
    stem, *suffixes = name.split("_")
    required_words = Counter([stem, *(suffix for suffix in suffixes if suffix in ACCENTS)])
    allowed_words = Counter([stem, *suffixes])
    return required_words <= typeset_words <= allowed_words and placeholders == sorted(placeholders)


def _split_words(latex: str) -> list[str]:
    text = STAR_PATTERN.sub(" star", latex).replace("'", " prime").replace("^{-1}", " inverse")
    text = IGNORED_MARKUP.sub(" ", text)
    # Identifiers abbreviate lambda and epsilon.
    return text.replace("lambda", "lam").replace("epsilon", "eps").split()
