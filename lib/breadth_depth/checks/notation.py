"""Sympy expression trees that preserve the form in which they were written.

Sympy reorders and regroups the terms of an expression. Here each operation is an unevaluated
node that has both a LaTeX layout and a sympy definition. One tree therefore yields both
the typeset formula and the expression that is checked.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import count
from typing import Any

import sympy as sp
from sympy.utilities.lambdify import implemented_function

from .opaque_terms import iter_integrals_and_sums, wrap_integrals_and_sums

# These are precedence levels. An operand of lower precedence than its context is parenthesised.
SUM, OPERATOR, PRODUCT, FRACTION, POWER, ATOM = range(6)
_function_ids = count()


class Named:
    r"""A function or constant that has its own LaTeX notation.

    Parameters
    ----------
    template : str
        The LaTeX source. ``#1``, ``#2``... are placeholders for the arguments.
        Without placeholders, the arguments follow in parentheses.
    body : callable, optional
        The definition. By default the function is undefined.

    Examples
    --------
    >>> import sympy as sp
    >>> square = Named(r"\operatorname{sq}", lambda x: x**2)
    >>> square(sp.Symbol("a") + 1)
    (a + 1)**2
    """

    def __init__(self, template: str, body: Callable[..., Any] | None = None) -> None:
        self.template = template
        self.body = body or sp.Function(template)

    @staticmethod
    def numerical(template: str, function: Callable[..., Any], *unwritten: sp.Symbol) -> Named:
        """Return a function that is evaluated only by the numerical routine `function`.

        `function` receives the arguments in the formula, followed by the values of `unwritten`.
        """
        sympy_function = implemented_function(f"numerical_{next(_function_ids)}", function)
        return Named(
            template, lambda *explicit_arguments: sympy_function(*explicit_arguments, *unwritten)
        )

    def __call__(self, *arguments: Any) -> sp.Expr:
        return sp.sympify(self.body(*map(sp.sympify, arguments)))

    def format_call(self, arguments: tuple[sp.Basic, ...], inline: bool) -> tuple[str, int]:
        parts = [format_latex(argument, inline=inline) for argument in arguments]
        if "#" in self.template or not parts:
            text = re.sub(r"#(\d)", lambda match: parts[int(match[1]) - 1], self.template)
            return text, ATOM
        return self.template + _parenthesize(", ".join(parts), is_call=True), ATOM

    def build_node(self, *arguments: sp.Basic) -> Node:
        return Node(_NamedAtom(self), *arguments)


class _NamedAtom(sp.Atom):
    """An atom that stores a `Named` in a sympy tree."""

    def __init__(self, named: Named) -> None:
        self.named = named

    def __new__(cls, named: Named) -> _NamedAtom:
        return super().__new__(cls)

    def _hashable_content(self) -> tuple[int]:
        return (id(self.named),)


class Node(sp.Expr):
    """An unevaluated application of a `Named` to operands."""

    @property
    def named(self) -> Named:
        return self.args[0].named

    @property
    def operands(self) -> tuple[sp.Basic, ...]:
        return self.args[1:]

    def _latex(self, printer: Any) -> str:
        return format_latex(self)


class _Operation(Named):
    """A `Named` whose LaTeX layout depends on its operands."""

    template = ""

    def __init__(
        self, format_operands: Callable[..., tuple[str, int]], body: Callable[..., Any]
    ) -> None:
        self.format_operands = format_operands
        self.body = body

    def format_call(self, arguments: tuple[sp.Basic, ...], inline: bool) -> tuple[str, int]:
        return self.format_operands(inline, *arguments)


class SequenceMax(sp.Function):
    """The maximum of a sequence, which is expanded when both index limits are integers."""

    @classmethod
    def eval(cls, term: sp.Lambda, lower: sp.Expr, upper: sp.Expr) -> sp.Expr | None:
        if lower.is_Integer and upper.is_Integer:
            return sp.Max(*map(term, range(lower, upper + 1)), evaluate=False)
        return None


def build_expression(tree: sp.Basic) -> sp.Expr:
    """Convert a tree of `Node` objects to an ordinary sympy expression."""
    if not isinstance(tree, Node):
        return tree
    operands = list(map(build_expression, tree.operands))
    if tree.named is STANDARD_NAMES["Integral"]:
        _validate_bound_variable(tree, *operands)
    elif tree.named is STANDARD_NAMES["Sum"] and operands[2].is_extended_negative:
        _validate_bound_variable(tree, *operands, is_index=True)
    # Any other operation may simplify by the sign of its operand.
    if tree.named not in FIELD_OPERATIONS:
        operands = [wrap_integrals_and_sums(operand, only_constants=True) for operand in operands]
    return tree.named(*operands)


def _validate_bound_variable(tree: Node, *operands: sp.Expr, is_index: bool = False) -> None:
    """Raise `ValueError` if an integrand or summand was simplified by a false assumption.

    For example, sympy reduces Abs(x) to x for a positive x, even if the lower limit is negative.
    """
    body, variable, lower, upper = operands
    is_nonnegative = lower.is_extended_nonnegative and upper.is_extended_nonnegative
    is_nonpositive = lower.is_extended_nonpositive and upper.is_extended_nonpositive
    if not (
        (variable.is_nonnegative and not is_nonnegative)
        or (variable.is_nonpositive and not is_nonpositive)
        or (variable.is_integer and not is_index)
    ):
        return
    assumption = "integer" if is_index else "real"
    renaming = {variable: sp.Dummy(**{assumption: True})}
    general_body = build_expression(tree.operands[0].xreplace(renaming))
    if general_body.xreplace(renaming) != body.xreplace(renaming):
        raise ValueError(
            f"{variable} must be declared only as {assumption}, as in "
            f"sympy.Symbol({variable.name!r}, {assumption}=True), "
            f"because it ranges from {lower} to {upper}"
        )


def find_integrals_and_sums(tree: sp.Basic) -> Iterator[sp.Expr]:
    """Yield the outermost integrals and sums as written, before sympy can cancel them."""
    if not isinstance(tree, Node):
        return
    if tree.named in FIELD_OPERATIONS:
        for operand in tree.operands:
            yield from find_integrals_and_sums(operand)
    else:
        yield from iter_integrals_and_sums(build_expression(tree))


def written_out(expression: sp.Expr) -> sp.Expr:
    """Expand each finite sum and product, and then evaluate the deferred derivatives.

    Examples
    --------
    >>> import sympy as sp
    >>> k, x = sp.symbols("k x")
    >>> written_out(sp.Sum(x**k, (k, 0, 2)))
    x**2 + x + 1
    """
    if isinstance(expression, sp.Sum | sp.Product):
        *inner_limits, (k, lower, upper) = expression.limits
        body = (
            expression.func(expression.function, *inner_limits)
            if inner_limits
            else expression.function
        )
        if not (lower.is_Integer and upper.is_Integer):
            return expression.func(written_out(body), (k, lower, upper))
        terms = (written_out(body.subs(k, n)) for n in range(lower, upper + 1))
        return sp.Add(*terms) if isinstance(expression, sp.Sum) else sp.Mul(*terms)
    if isinstance(expression, sp.Derivative):
        return written_out(expression.expr).diff(*expression.variables)
    if expression.has(sp.Sum, sp.Product):
        return expression.func(*map(written_out, expression.args))
    return expression


def format_latex(tree: sp.Basic, min_precedence: int = SUM, inline: bool = False) -> str:
    """Return the LaTeX of `tree`, parenthesised if its precedence is below `min_precedence`."""
    if not isinstance(tree, Node):
        text = str(sp.latex(tree))
        # A base that already has a superscript, such as M^*, needs parentheses.
        return _parenthesize(text) if min_precedence == ATOM and "^" in text else text
    text, precedence = tree.named.format_call(tree.operands, inline)
    return _parenthesize(text) if precedence < min_precedence else text


def _parenthesize(text: str, is_call: bool = False) -> str:
    if not re.search(r"\\frac|\\int|\\sum|\\sqrt|\\left|\^", text):
        return f"({text})"
    return ("\\!" if is_call else "") + rf"\left({text}\right)"


def _format_sum(sign: str, inline: bool, a: sp.Basic, b: sp.Basic) -> tuple[str, int]:
    return f"{format_latex(a, SUM, inline)} {sign} {format_latex(b, OPERATOR, inline)}", SUM


def _format_power(inline: bool, a: sp.Basic, b: sp.Basic) -> tuple[str, int]:
    return f"{format_latex(a, ATOM, inline)}^{{{format_latex(b, inline=True)}}}", POWER


def _format_product(inline: bool, a: sp.Basic, b: sp.Basic) -> tuple[str, int]:
    left, right = format_latex(a, PRODUCT, inline), format_latex(b, OPERATOR, inline)
    if inline and "/" in left:
        left = _parenthesize(left)
    separator = " " if a.is_Atom and b.is_Atom else r"\,"
    if right[0].isdigit() or (left.isdigit() and right.startswith(r"\frac")):
        # Without a dot, the two factors would read as one number.
        separator = r" \cdot "
    precedence = PRODUCT if right == format_latex(b, PRODUCT, inline) else OPERATOR
    return left + separator + right, precedence


def _format_fraction(inline: bool, a: sp.Basic, b: sp.Basic) -> tuple[str, int]:
    if inline:
        return f"{format_latex(a, PRODUCT, True)}/{format_latex(b, POWER, True)}", PRODUCT
    return rf"\frac{{{format_latex(a, inline=True)}}}{{{format_latex(b, inline=True)}}}", FRACTION


def _format_exp(inline: bool, a: sp.Basic) -> tuple[str, int]:
    if inline or len(a.atoms(Node)) <= 5:
        return f"e^{{{format_latex(a, inline=True)}}}", POWER
    return r"\exp" + _parenthesize(format_latex(a), is_call=True), ATOM


def _format_log(inline: bool, a: sp.Basic) -> tuple[str, int]:
    if a.is_Atom or (isinstance(a, Node) and a.named is LOGARITHM):
        return rf"\ln {format_latex(a, inline=inline)}", OPERATOR
    return r"\ln" + _parenthesize(format_latex(a, inline=inline), is_call=True), ATOM


def _format_normal(inline: bool, *operands: sp.Basic) -> tuple[str, int]:
    x, mean, variance = (format_latex(operand, inline=True) for operand in operands)
    return rf"\mathcal{{N}}({x} \mid {mean},\, {variance})", ATOM


def _format_integral(
    inline: bool, f: sp.Basic, x: sp.Basic, a: sp.Basic, b: sp.Basic
) -> tuple[str, int]:
    limits = f"_{{{format_latex(a)}}}^{{{format_latex(b)}}}"
    return rf"\int{limits} {format_latex(f, OPERATOR)}\,d{format_latex(x)}", OPERATOR


def _build_maximum(term: sp.Expr, limits: tuple[sp.Expr, ...]) -> sp.Expr:
    return SequenceMax(sp.Lambda(limits[0], term), *limits[1:])


def _build_indexed_operation(operator_latex: str, constructor: Callable[..., sp.Expr]) -> Named:
    def format_operands(
        inline: bool, f: sp.Basic, k: sp.Basic, a: sp.Basic, b: sp.Basic
    ) -> tuple[str, int]:
        limits = f"_{{{format_latex(k)}={format_latex(a)}}}^{{{format_latex(b)}}}"
        return f"{operator_latex}{limits} {format_latex(f, OPERATOR)}", OPERATOR

    return _Operation(format_operands, lambda f, k, a, b: constructor(f, (k, a, b)))


def _format_derivative(inline: bool, f: sp.Basic, x: sp.Basic) -> tuple[str, int]:
    order = ""
    if getattr(f, "named", None) is STANDARD_NAMES["Derivative"] and f.operands[1] == x:
        order = "^2"
        f = f.operands[0]
    operator_latex = rf"\frac{{\partial{order}}}{{\partial {format_latex(x)}{order}}}"
    return f"{operator_latex} {format_latex(f, POWER)}", OPERATOR


def _build_derivative(f: sp.Expr, x: sp.Expr) -> sp.Expr:
    # Sympy cannot differentiate a Product, or a Sum over t_i by t_1, until it is expanded.
    is_deferred = f.has(sp.Product) or (f.has(sp.Sum) and not x.is_Symbol)
    return sp.Derivative(f, x, evaluate=not is_deferred)


NEGATION = _Operation(
    lambda inline, a: ("-" + format_latex(a, OPERATOR, inline), SUM), operator.neg
)
BINARY_OPERATIONS = {
    ast.Add: _Operation(partial(_format_sum, "+"), operator.add),
    ast.Sub: _Operation(partial(_format_sum, "-"), operator.sub),
    ast.Mult: _Operation(_format_product, operator.mul),
    ast.Div: _Operation(_format_fraction, operator.truediv),
    ast.Pow: _Operation(_format_power, operator.pow),
}
FIELD_OPERATIONS = NEGATION, *map(BINARY_OPERATIONS.get, (ast.Add, ast.Sub, ast.Mult, ast.Div))

phi = Named(r"\varphi", lambda z: sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi))
Phi = Named(r"\Phi", lambda z: (1 + sp.erf(z / sp.sqrt(2))) / 2)
Normal = _Operation(
    _format_normal,
    lambda x, mean, variance: phi((x - mean) / sp.sqrt(variance)) / sp.sqrt(variance),
)
LOGARITHM = _Operation(_format_log, sp.log)
BIG_O = Named("O", lambda order: 0)
LITTLE_O = Named("o", lambda order: 0)

STANDARD_NAMES: dict[str, Any] = {
    "pi": sp.pi,
    "oo": sp.oo,
    "gamma": sp.EulerGamma,
    "phi": phi,
    "Phi": Phi,
    "Normal": Normal,
    "O": BIG_O,
    "o": LITTLE_O,
    "sqrt": Named(r"\sqrt{#1}", sp.sqrt),
    "Abs": Named(r"\left|#1\right|", sp.Abs),
    "asin": Named(r"\arcsin", sp.asin),
    "W": Named("W", sp.LambertW),
    "He": Named(r"\mathrm{He}_{#1}(#2)", sp.hermite_prob),
    "exp": _Operation(_format_exp, sp.exp),
    "log": LOGARITHM,
    "ln": LOGARITHM,
    "sin": Named(r"\sin", sp.sin),
    "cos": Named(r"\cos", sp.cos),
    "tan": Named(r"\tan", sp.tan),
    "factorial": _Operation(
        lambda inline, n: (format_latex(n, ATOM, inline) + "!", POWER), sp.factorial
    ),
    "Integral": _Operation(_format_integral, lambda f, x, a, b: sp.Integral(f, (x, a, b))),
    "Sum": _build_indexed_operation(r"\sum", sp.Sum),
    "Product": _build_indexed_operation(r"\prod", sp.Product),
    "Max": _build_indexed_operation(r"\max", _build_maximum),
    "Derivative": _Operation(_format_derivative, _build_derivative),
}


def parse_expression(text: str, scope: Mapping[str, Any]) -> sp.Basic:
    """Parse `text` into a tree, with the symbols and `Named` functions in `scope`."""

    def resolve_name(name: str) -> Any:
        variable = scope.get(name)
        notation = variable if isinstance(variable, sp.Symbol | Named) else STANDARD_NAMES.get(name)
        if notation is None:
            raise ValueError(
                f"text uses {name!r}, which is neither a sympy symbol nor a Named function. "
                f"Define it, as in {name} = sympy.Symbol({name!r}), "
                f"or use the standard names: {', '.join(STANDARD_NAMES)}"
            )
        return notation

    def build_tree(node: ast.expr) -> sp.Basic:
        match node:
            case ast.Constant(value=int(value)):
                return sp.Integer(value)
            case ast.Name(id=name):
                notation = resolve_name(name)
                return notation.build_node() if isinstance(notation, Named) else notation
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return NEGATION.build_node(build_tree(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in BINARY_OPERATIONS:
                a, b = build_tree(left), build_tree(right)
                operation = BINARY_OPERATIONS[type(op)]
                if isinstance(op, ast.Mult | ast.Div) and getattr(a, "named", 0) is NEGATION:
                    # Python parses -a/b as (-a)/b, but the sign is typeset before the fraction.
                    return NEGATION.build_node(operation.build_node(a.operands[0], b))
                return operation.build_node(a, b)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if not isinstance(function := resolve_name(name), Named):
                    raise ValueError(
                        f"text calls {name!r}, which is not a function. A product requires *"
                    )
                return function.build_node(*map(build_tree, arguments))
            case ast.Call(func=ast.Attribute() as attribute):
                # A dotted name such as sp.erf is never in scope, so this raises ValueError.
                resolve_name(ast.unparse(attribute))
        raise ValueError(
            f"text must be exact arithmetic, got {ast.unparse(node)!r}{_suggest_fix(node)}"
        )

    line = " ".join(text.split())
    try:
        tree = ast.parse(line, mode="eval")
    except SyntaxError:
        raise ValueError(
            f"text must be a Python expression, got {line!r}. "
            "Close each parenthesis, and write each product with *, as in 2*x"
        ) from None
    return build_tree(tree.body)


def _suggest_fix(node: ast.expr) -> str:
    """Return a hint if `node` is LaTeX or sympy syntax that the parser does not accept."""
    match node:
        case ast.BinOp(op=ast.BitXor()):
            return ". Write a power with **, and not with ^"
        case ast.Constant(value=float()):
            return ". Write a decimal as a fraction, such as 1/2"
        case ast.Tuple():
            return ". Give the limits without parentheses, as in Integral(f, x, a, b)"
    return ""
