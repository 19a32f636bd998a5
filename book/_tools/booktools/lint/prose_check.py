"""Compare the prose of a page with the values that its code computed.

Each asserted phrase must occur on the page with the asserted values. Each number on the page
must be in such a phrase, or be marked as given. An algebraic expression is compared only if it is
asserted. Each handwritten display equation is evaluated on its examples, which are optional only
for a proof step. This module runs in the chapter's kernel.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import SequenceMatcher

lazy from ipykernel.compiler import get_file_name

from booktools.assertions import ASSERTIONS, TextAssertion
from booktools.lint import display_equations, literals
from booktools.lint.display_equations import EXEMPT_MARKS_BY_PREFIX, Example
from booktools.lint.prose_numbers import extract_prose, iter_number_offsets
from booktools.sources import SourceLine, get_line_index

# This pattern matches a handwritten display equation, unless its label exempts it from examples.
DISPLAY_PATTERN = re.compile(
    rf"""
    ⟨[ ] (?P<latex> [^⟩]+ ) [ ]⟩[ ]
    (?P<label> \( (?! (?:{"|".join(EXEMPT_MARKS_BY_PREFIX)})- ) [\w-]+ \) )
    """,
    re.VERBOSE,
)
# An error message includes this many characters on each side of an unchecked number.
CONTEXT_LENGTH = 30


class PageText:
    """The prose of a page as a single line, with the source location of each character."""

    def __init__(self, lines: Sequence[SourceLine]) -> None:
        self.lines = lines
        self.text = ""
        self.locations: list[str] = []
        prose_lines = extract_prose("\n".join(line.visible_text for line in lines)).split("\n")
        for line, prose_line in zip(lines, prose_lines, strict=True):
            normalized_line = "".join(f"{word} " for word in prose_line.split())
            self.text += normalized_line
            self.locations += [line.location] * len(normalized_line)

    def find_matches(self, phrase: str) -> list[re.Match]:
        return list(re.finditer(build_phrase_pattern(phrase), self.text))

    def contains_source(self, substring: str) -> bool:
        return any(substring in line.source for line in self.lines)


def iter_errors(lines: Sequence[SourceLine], assertions: Sequence[TextAssertion]) -> Iterator[str]:
    """Yield a message for each failed assertion, unchecked number and invalid display equation."""
    page = PageText(lines)
    displays_by_phrase = {
        f"{display['label']} on #": display for display in DISPLAY_PATTERN.finditer(page.text)
    }
    examples_by_phrase = {}
    prose_assertions = []
    for assertion in assertions:
        if assertion.phrase in displays_by_phrase:
            examples_by_phrase[assertion.phrase] = assertion.values[0]
        else:
            prose_assertions.append(assertion)
    for assertion in prose_assertions:
        yield from _check_assertion(page, assertion)
    yield from _check_number_coverage(page, prose_assertions)
    for phrase, display in displays_by_phrase.items():
        yield from _check_display(page, phrase, display, examples_by_phrase.get(phrase))


def _check_assertion(page: PageText, assertion: TextAssertion) -> Iterator[str]:
    call_site = f"{assertion.filename}:{assertion.line_number}"
    matches = page.find_matches(assertion.phrase)
    if not matches:
        matcher = SequenceMatcher(None, page.text, extract_prose(assertion.phrase), autojunk=False)
        closest_location = page.locations[matcher.find_longest_match().a]
        yield (
            f"{call_site}: phrase “{assertion.phrase}” does not occur on the page. "
            f"The closest text is at {closest_location}: update the phrase to match it"
        )
    for match in matches:
        if not all(
            literals.matches_value(text, value, assertion.functions)
            for text, value in zip(match.groups(), assertion.values, strict=True)
        ):
            actual_text = re.sub("[⟨⟩]", "$", match[0])
            expected_values = ", ".join(
                f"{value:.6g}" if isinstance(value, float) else str(value)
                for value in assertion.values
            )
            yield (
                f"{page.locations[match.start()]}: text “{actual_text}” does not match the "
                f"values {expected_values} asserted at {call_site}. "
                "Fix the text or the code, or extend the phrase if it matches unrelated text"
            )


def _check_number_coverage(page: PageText, assertions: Sequence[TextAssertion]) -> Iterator[str]:
    """Yield one message for each line that has a number outside every asserted placeholder."""
    covered_offsets: set[int] = set()
    for assertion in assertions:
        for match in page.find_matches(assertion.phrase):
            for group_index in range(1, len(assertion.values) + 1):
                covered_offsets.update(range(*match.span(group_index)))
    last_offset_by_location = {
        page.locations[offset]: offset
        for offset in iter_number_offsets(page.text)
        if offset not in covered_offsets
    }
    for location, offset in last_offset_by_location.items():
        context = page.text[max(offset - CONTEXT_LENGTH, 0) : offset + CONTEXT_LENGTH]
        yield (
            f"{location}: unchecked number in “{context}”. "
            "Check a result with assert_text_matches, and mark any other number as [42]{.given}"
        )


def _check_display(
    page: PageText, phrase: str, display: re.Match, examples: Sequence[Example] | None
) -> Iterator[str]:
    location = page.locations[display.start()]
    label = display["label"]
    if examples is not None:
        if message := display_equations.find_error(display["latex"], examples):
            yield f"{location}: equation {label} failed its check: {message}"
    # A step is marked as checked if `phrase` is in the source, so that assertion must have run.
    elif not label.startswith("(step-") or page.contains_source(phrase):
        yield (
            f"{location}: equation {label} has no examples. "
            f"Add assert_text_matches({phrase!r}, [...])"
        )


def build_phrase_pattern(phrase: str) -> str:
    """Return a regex in which each # captures a number, or one side of a relation inside ⟨ ⟩."""
    escaped_phrase = re.escape(" ".join(extract_prose(phrase).split()))
    math_placeholder_pattern = r"\\#(?=[^⟨]*⟩)"
    relation_side_pattern = r"([^⟩=<>\\s][^⟩=<>]*?)"
    pattern = re.sub(math_placeholder_pattern, relation_side_pattern, escaped_phrase)
    return pattern.replace(r"\#", f"({literals.NUMBER_PATTERN})")


def _iter_located_assertions(
    lines: Sequence[SourceLine], cell_starts: Mapping[str, int]
) -> Iterator[TextAssertion]:
    """Yield the recorded assertions, with call sites in a cell converted to lines of the page."""
    sources_by_filename = {get_file_name(source): source for source in cell_starts}
    for assertion in ASSERTIONS:
        if source := sources_by_filename.get(assertion.filename):
            line_index = cell_starts[source] + get_line_index(source, assertion.line_number)
            filename, _, line_number = lines[line_index].location.rpartition(":")
            assertion = assertion._replace(filename=filename, line_number=int(line_number))
        yield assertion


def print_errors(lines: Sequence[SourceLine], cell_starts: Mapping[str, int]) -> None:
    """Print each distinct error message for the assertions that this kernel recorded.

    `cell_starts` maps the source of each cell to the index of its first line in `lines`.
    """
    assertions = list(_iter_located_assertions(lines, cell_starts))
    for message in dict.fromkeys(iter_errors(lines, assertions)):
        print(message)
