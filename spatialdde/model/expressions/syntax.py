"""The whitelist parser: text in, a tree of plain tuples out. Nothing here runs the text.

>>> parse("-a^2")
Tree(kind='negative', text='-a^2', parts=(Tree(kind='power', ...),), signs=())
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from functools import lru_cache
from typing import NamedTuple, NoReturn

from spatialdde import limits
from spatialdde.errors import InputError

NAME = re.compile(r"[^\W\d]\w*")
# It is read as one name. See `with_subtractions` for where it is no date.
DATE = re.compile(r"(?<![\w.])[12][0-9]{3}-[01][0-9]-[0-3][0-9](?:T[0-9:]{5,8})?(?![\w.])")
_TOKEN = re.compile(
    rf"\s*(?:(?P<name>{NAME.pattern}|{DATE.pattern})|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<sign>\*\*|<=|>=|==|!=|[-+*/^<>(),≤≥≠\[\]])|(?P<other>\S))"
)
_TYPESET = str.maketrans("−–·×⋅", "--***")
_SPELLING = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!="}
NEUTRAL = (
    "Neutral equations, whose rates hold a time derivative, are not offered. For a second-order equation, make "
    "the derivative a species of its own."
)
SPATIAL = "Write derivatives in space as grad(u), div(v), laplace(u), dx(u) or u_x, in [model.equations]."
NONLOCAL = (
    "Write an integral over space as integral(e), mean(e) or convolve(e, kernel), and one over the past as "
    "delayed(e, kernel)."
)
_NOT_OFFERED = {
    **dict.fromkeys("'′″", NEUTRAL),
    **dict.fromkeys("∇∂∆", SPATIAL),
    "∫": NONLOCAL,
    "%": "Write a remainder as mod(a, b).",
    "{": "Use round brackets.",
}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class Tree(NamedTuple):
    """`kind` is number, name, call, vector, negative, power, chain (of + - * /) or comparison."""

    kind: str
    text: str  # as typed
    parts: tuple[Tree, ...] = ()  # of a call: the name, then the arguments
    signs: tuple[str, ...] = ()  # the operators between the parts


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


@lru_cache(maxsize=4096)
def parse(text: str) -> Tree:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters, over the limit of {limits.EXPRESSION_LENGTH:,}. "
            "Name parts of it in [model.define]."
        )
    return _Parser(text.translate(_TYPESET)).whole()


def with_subtractions(text: str, is_date: Callable[[str], bool] = lambda _: False) -> str:
    """With spaces in whatever looks like a date but is none, so that it parses as a subtraction.

    >>> with_subtractions("2*2020-03-03")
    '2*2020 - 03 - 03'
    """
    spaced, found = DATE.subn(
        lambda match: match[0] if "T" in match[0] or is_date(match[0]) else match[0].replace("-", " - "),
        text.translate(_TYPESET),
    )
    return spaced if found else text


def names_in(tree: Tree, with_calls: bool = True) -> Iterator[str]:
    if tree.kind == "name":
        yield tree.text
    for part in tree.parts[tree.kind == "call" and not with_calls :]:
        yield from names_in(part, with_calls)


def quoted(text: str) -> str:
    """An expression as a message shows it."""
    text = " ".join(text.split())
    return f'"{text}"' if len(text) <= 120 else f'"{text[:117]}..."'


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [_token(match) for match in _TOKEN.finditer(text.rstrip())]
        self.tokens.append(_Token("end", "", len(text), len(text)))
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def whole(self) -> Tree:
        if self.next.kind == "end":
            raise InputError("the expression is empty. Write a number or a formula.")
        tree = self.comparison()
        if self.next.kind != "end":
            self.refuse("Remove it.")
        return tree

    def comparison(self) -> Tree:
        return self.joined("comparison", _COMPARISONS, self.sum)

    def sum(self) -> Tree:
        return self.joined("chain", ("+", "-"), self.product)

    def product(self) -> Tree:
        return self.joined("chain", ("*", "/"), self.signed)

    def joined(self, kind: str, signs: Collection[str], part: Callable[[], Tree]) -> Tree:
        start, parts, between = self.next.start, [part()], []
        while self.next.text in signs:
            between.append(self.take().text)
            parts.append(part())
        return Tree(kind, self.since(start), tuple(parts), tuple(between)) if between else parts[0]

    def signed(self) -> Tree:
        self.depth += 1
        if self.depth > limits.EXPRESSION_NESTING:
            raise InputError(
                f"the nesting of {quoted(self.text)} is over the limit of {limits.EXPRESSION_NESTING} "
                "levels. Name parts of it in [model.define]."
            )
        start = self.next.start
        if self.next.text in ("+", "-"):
            sign, tree = self.take().text, self.signed()
            if sign == "-":
                tree = Tree("negative", self.since(start), (tree,))
        else:
            tree = self.atom()
            if self.next.text == "^":
                self.take()
                parts = (tree, self.signed())
                tree = Tree("power", self.since(start), parts)
        self.depth -= 1
        return tree

    def atom(self) -> Tree:
        token = self.next
        if token.text == "(":
            self.take()
            tree = self.comparison()
            self.close(")")
            return tree
        if token.text == "[":
            entries = self.listed("]")
            return Tree("vector", self.since(token.start), entries)
        if token.kind not in ("number", "name"):
            self.refuse("A number, a name or a bracket must stand there.", after_value=False)
        head = Tree(token.kind, self.take().text)
        if token.kind == "number" or self.next.text != "(":
            return head
        arguments = self.listed(")")
        return Tree("call", self.since(token.start), (head, *arguments))

    def listed(self, bracket: str) -> tuple[Tree, ...]:
        """From an opening bracket on."""
        entries: list[Tree] = []
        while not entries or self.next.text == ",":
            self.take()
            entries.append(self.comparison())
        self.close(bracket)
        return tuple(entries)

    def close(self, bracket: str) -> None:
        if self.next.text != bracket:
            self.refuse(f'Close the bracket with "{bracket}".')
        self.take()

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def since(self, start: int) -> str:
        return self.text[start : self.tokens[self.position - 1].end]

    def refuse(self, remedy: str, after_value: bool = True) -> NoReturn:
        token = self.next
        before = self.tokens[self.position - 1].kind if self.position else ""
        is_code = (token.text == "[" and before == "name") or (token.text == "'" and not after_value)
        if token.text in _NOT_OFFERED and not is_code:
            remedy = _NOT_OFFERED[token.text]
        elif token.kind == "other" or is_code or token.text in ("if", "and", "or", "for", "in"):
            remedy = (
                "An expression is not Python code: it holds numbers, names, + - * / ^, comparisons "
                "and calls such as exp(x) or where(test, a, b)."
            )
        elif after_value and (token.kind in ("name", "number") or token.text == "("):
            remedy = 'Is a "*" missing before it?'
        elif after_value and token.text == ",":
            remedy = "Write decimals with a point."
        what = "end" if token.kind == "end" else f'"{token.text}" at character {token.start + 1}'
        raise InputError(f"unexpected {what} of {quoted(self.text)}. {remedy}")


def _token(match: re.Match[str]) -> _Token:
    kind = str(match.lastgroup)
    return _Token(kind, _SPELLING.get(match[kind], match[kind]), match.start(kind), match.end())
