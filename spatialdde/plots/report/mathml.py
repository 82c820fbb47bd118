"""Expressions as MathML, which browsers typeset with no script and no download.

Brackets come from the parsed tree, not from the text, so the page shows what the solver understood.
"""

import unicodedata
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from html import escape

from markupsafe import Markup

from spatialdde.case.equations.calls import OPERATORS
from spatialdde.model.expressions.build import FUNCTIONS
from spatialdde.model.expressions.syntax import Tree, parse

_GREEK = {
    (str.title if letter.isupper() else str.lower)(unicodedata.name(letter).split()[-1]): letter
    for letter in "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"
} | {"lambda": "λ", "Lambda": "Λ"}
_SIGNS = {"-": "−", "*": "⋅", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_COMPARISON, _SUM, _NEGATIVE, _PRODUCT, _POWER, _ATOM = range(6)  # how tightly each holds together
LONGEST = 2000  # characters; a longer expression is shown as the start of its text
NABLA = '<mi mathvariant="normal">∇</mi>'
_own: ContextVar[Collection[str]] = ContextVar("own", default=())


@contextmanager
def with_own_names(names: Collection[str]) -> Iterator[None]:
    """Within the block, a call of one of these is a delay, whatever else has that name."""
    token = _own.set(names)
    try:
        yield
    finally:
        _own.reset(token)


def formula(source: float | str) -> Markup:
    """One <math> element for each term, as browsers break lines only between them."""
    text = source if isinstance(source, str) else repr(source).removesuffix(".0")
    if len(text) > LONGEST:
        return Markup("<code>{} … ({:,} characters)</code>").format(text[:LONGEST], len(text))
    tree = parse(text)
    return Markup("<wbr>").join(map(math, _terms(tree) if _rank(tree) == _SUM else [_expression(tree)]))


def math(content: str) -> Markup:
    return Markup(f'<math displaystyle="true">{content}</math>')


def symbol(name: str) -> str:
    """`beta_e` as β with the subscript e."""
    base, _, subscript = name.partition("_")
    if base and subscript:
        return f"<msub>{_letter(base)}{_letter(subscript)}</msub>"
    return _letter(name)


def operator(sign: str) -> str:
    return f'<mo form="infix">{escape(_SIGNS.get(sign, sign))}</mo>'


def bracketed(content: str, left: str = "(", right: str = ")") -> str:
    tall = "true" if "<mfrac" in content or "<mtable" in content else "false"
    fence = f'<mo stretchy="{tall}" lspace="0" rspace="0">'
    return f"<mrow>{fence}{left}</mo><mrow>{content}</mrow>{fence}{right}</mo></mrow>"


def _expression(tree: Tree, at_least: int = _COMPARISON) -> str:
    """One element, in brackets if it holds together less tightly than its place needs."""
    content = f"<mrow>{_content(tree)}</mrow>"
    return bracketed(content) if _rank(tree) < at_least else content


def factor(tree: Tree) -> str:
    return _expression(tree, _PRODUCT)


def _letter(name: str) -> str:
    return f"<mn>{name}</mn>" if name.isdecimal() else f"<mi>{escape(_GREEK.get(name, name))}</mi>"


def _rank(tree: Tree) -> int:
    if tree.kind == "chain":
        return _SUM if tree.signs[0] in "+-" else _PRODUCT
    if tree.kind == "number" and "e" in tree.text.lower():
        return _PRODUCT
    return {"comparison": _COMPARISON, "negative": _NEGATIVE, "power": _POWER}.get(tree.kind, _ATOM)


def _content(tree: Tree) -> str:
    match tree.kind:
        case "number":
            return _number(tree.text)
        case "name":
            return symbol(tree.text)
        case "vector":
            rows = (part.parts if part.kind == "vector" else (part,) for part in tree.parts)
            cells = ("".join(f"<mtd>{_expression(entry)}</mtd>" for entry in row) for row in rows)
            return bracketed(f"<mtable>{''.join(f'<mtr>{row}</mtr>' for row in cells)}</mtable>")
        case "negative":
            return f'<mo form="prefix">−</mo>{_expression(tree.parts[0], _PRODUCT)}'
        case "power":
            return f"<msup>{_expression(tree.parts[0], _ATOM)}{_expression(tree.parts[1])}</msup>"
        case "comparison":
            signs = ["", *map(operator, tree.signs)]
            return "".join(
                sign + _expression(part, _SUM) for sign, part in zip(signs, tree.parts, strict=True)
            )
        case "chain":
            return "".join(_terms(tree)) if _rank(tree) == _SUM else _product(tree)
    return _call(tree.parts[0].text, tree.parts[1:])


def _number(text: str) -> str:
    digits, _, exponent = text.lower().partition("e")
    if not exponent:
        return f"<mn>{digits}</mn>"
    sign = '<mo form="prefix">−</mo>' if exponent.startswith("-") else ""
    power = f"<msup><mn>10</mn><mrow>{sign}<mn>{exponent.lstrip('+-0') or 0}</mn></mrow></msup>"
    return power if digits == "1" else f"<mn>{digits}</mn>{operator('×')}{power}"


def _terms(tree: Tree) -> list[str]:
    later = zip(tree.signs, tree.parts[1:], strict=True)
    return [
        _expression(tree.parts[0], _NEGATIVE),
        *(operator(sign) + _expression(part, _PRODUCT) for sign, part in later),
    ]


def _product(tree: Tree) -> str:
    """From left to right: a*b/c/d*e is the fraction (a b)/(c d), times e."""
    fractions: list[tuple[list[Tree], list[Tree]]] = []
    for sign, part in zip(("*", *tree.signs), tree.parts, strict=True):
        if sign == "*" and (not fractions or fractions[-1][1]):
            fractions.append(([], []))
        fractions[-1][sign == "/"].append(part)
    shown = []
    for above, below in fractions:
        if below:
            shown.append(f"<mfrac>{_factors(above, alone=True)}{_factors(below, alone=True)}</mfrac>")
        else:
            shown.append(_factors(above, alone=False, first=not shown))
    return operator("*").join(shown)


def _factors(parts: list[Tree], alone: bool, first: bool = True) -> str:
    """`alone` is above or below a fraction bar, which needs no brackets around a single part."""
    if alone and len(parts) == 1:
        return _expression(parts[0])
    factors = (_expression(part, _NEGATIVE if first and not k else _PRODUCT) for k, part in enumerate(parts))
    return f"<mrow>{operator('*').join(factors)}</mrow>"


def _call(name: str, arguments: tuple[Tree, ...]) -> str:
    shown = [_expression(argument) for argument in arguments]
    if name == "sqrt":
        return f"<msqrt>{shown[0]}</msqrt>"
    if name == "abs":
        return bracketed(shown[0], "|", "|")
    if name == "where" and len(shown) == 3:
        rows = ((shown[1], f"<mtext>if&nbsp;</mtext>{shown[0]}"), (shown[2], "<mtext>otherwise</mtext>"))
        cells = "".join(f"<mtr><mtd>{value}</mtd><mtd>{test}</mtd></mtr>" for value, test in rows)
        return f'<mtable class="cases">{cells}</mtable>'
    call = symbol(name) + bracketed("<mo>,</mo>".join(shown))
    if name in _own.get() or name not in (*FUNCTIONS, *OPERATORS) or name == "delayed":
        return call if arguments[-1].text == "t" and len(shown) > 1 else f'<mrow class="delay">{call}</mrow>'
    return _operator(name, arguments, shown) or call


def _operator(name: str, arguments: tuple[Tree, ...], shown: list[str]) -> str | None:
    operand = _expression(arguments[0], _ATOM)
    match name, len(shown):
        case "grad", 1:
            return NABLA + operand
        case "div", 1:
            return NABLA + operator("*") + operand
        case "laplace", 1:
            return f"<msup>{NABLA}<mn>2</mn></msup>{operand}"
        case (("dx" | "dy"), 1):
            return f"<msub><mi>∂</mi><mi>{name[1]}</mi></msub>{operand}"
        case "dot", 2:
            return bracketed(operand + operator("*") + _expression(arguments[1], _ATOM))
        case "convolve", 2:
            return bracketed(shown[1] + operator("∗") + operand)
        case "integral", _:
            return f"<msub><mo>∫</mo>{shown[1] if shown[1:] else '<mi>Ω</mi>'}</msub>{bracketed(shown[0])}"
    return None
