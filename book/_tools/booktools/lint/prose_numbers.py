"""Find the numbers in the prose of a page. Each must be asserted, or be marked as given."""

import re
from collections.abc import Iterator

from booktools.lint import literals

NON_PROSE_PATTERN = re.compile(
    r"""
    # Code listings and directive headers are not prose.
      (?s: ```(?:sh|python|text)\n .*? ``` )
    | (?m: ^```.* | ^:label:.* )
    # Exercises and list items are numbered.
    | (?m: ^\*\*\d\.\*\* | ^\d\.(?=\ ) )
    # Backquotes enclose inline code or the target of a role.
    | `[^`\n]+`
    # A span with the class "given" is exempt.
    | \[[^\[\]]*\]\{\.given\}
    # URLs, arXiv identifiers and the name of an encoding contain digits.
    | \]\([^)]*\) | <http\S+> | arXiv:[\d.]+
    | \butf-8\b
    # These numbers identify a part of the paper, a Python version or a step of a proof.
    | (?:Eq|Fig|Methods|Python|Step)\.?\s\d[\d.a-e–]*
    # Two HTML comments delimit an exempt region.
    | (?s: <!--\ not\ computed\ by\ the\ build\ --> .*? <!--\ computed\ again\ --> )
    """,
    re.VERBOSE,
)

# "One" and "two" are rarely results, and "five" is the book's subject.
IGNORED_WORDS = "a", "zero", "one", "two", "five"
CARDINAL_PATTERN = "|".join(
    word for word in (*literals.CARDINALS, *literals.MULTIPLIERS) if word not in IGNORED_WORDS
)
DENOMINATOR_PATTERN = "|".join(literals.DENOMINATORS)
NUMERAL_PATTERN = re.compile(
    rf"""
      (?<![\w\#.,]) \.?\d[\d.,]* (?<![.,])
    # An ordinal is a result only if it is the order of a moment.
    | \b(?:{"|".join(literals.ORDINALS)}) (?=\ moment)
    | (?i: \b(?:
          {CARDINAL_PATTERN} | half | quarter | tenth
        # These alternatives match "two thirds" and "a third", but not "the third".
        | (?:{DENOMINATOR_PATTERN})s
        | (?: (?<=\ba\ ) | (?<=\bone[ -]) ) (?:{DENOMINATOR_PATTERN})
      )\b )
      # A count of these nouns describes the text, and is not a result.
      (?!\ (?:ways|things|reasons|kinds|parts|cases|lessons|questions|facts)\b)
    """,
    re.VERBOSE,
)
SEGMENT_PATTERN = re.compile(r"⟨(?P<math>[^⟩]+)⟩|[^⟨]+")


def extract_prose(text: str) -> str:
    """Return `text` with non-prose markup replaced by ¶, preserving its line numbers.

    The $ delimiters become ⟨ and ⟩, so that a regex can distinguish opening from closing.
    """
    text = NON_PROSE_PATTERN.sub(lambda match: "¶" + "\n" * match[0].count("\n"), text)
    return re.sub(r"\$\$?([^$]+)\$\$?", r"⟨\1⟩", text)


def iter_number_offsets(prose: str) -> Iterator[int]:
    """Yield the offset of each number in `prose`, which is a result of `extract_prose`."""
    for segment in SEGMENT_PATTERN.finditer(prose):
        if latex := segment["math"]:
            for offset in _iter_latex_number_offsets(latex):
                yield segment.start("math") + offset
        else:
            for match in NUMERAL_PATTERN.finditer(segment[0]):
                yield segment.start() + match.start()


def _iter_latex_number_offsets(latex: str) -> Iterator[int]:
    """Yield the offset of the first number on each side of a relation.

    An integer in a side that contains letters is part of the algebra, and is ignored.
    """
    # The replacement has the length of the command, which preserves the offsets.
    normalized_latex = re.sub(r"\\(le|ge|to)\b", "===", latex)
    for side in re.finditer(r"[^=<>]+", normalized_latex):
        has_letters = re.search("[a-zA-Z…]", side[0])
        number_pattern = r"\d+\.\d" if has_letters else r"[2-9]|\d[\d.]"
        if match := re.search(number_pattern, side[0]):
            yield side.start() + match.start()
