"""An expression as a sum of chosen terms, each times a coefficient that holds none of them."""

from collections.abc import Callable

from spatialdde.model.expressions.graph import ONE, ZERO, Node, is_local, ordered, total, where

Form = dict[Node, Node]


def linear_form(root: Node, is_term: Callable[[Node], bool]) -> Form:
    """The coefficient of each term, and under ONE the rest. A part that is not linear in them counts as a term.

    >>> a*g + b*(g*g + c)  # for the term g: {g: a, g*g: b, ONE: b*c}
    """
    forms: dict[Node, Form] = {}
    for each in ordered([root], lambda inner: is_local(inner) and not is_term(inner)):
        if is_term(each):
            forms[each] = {each: ONE}
        elif is_local(each) and any(arg in forms for arg in each.args):
            forms[each] = _combined(each, forms) or {each: ONE}
    return forms.get(root, {ONE: root})


def summed(form: Form) -> Node:
    return total(coefficient * term for term, coefficient in form.items())


def _combined(each: Node, forms: dict[Node, Form]) -> Form | None:
    def joined(a: Node, b: Node, join: Callable[[Node, Node], Node]) -> Form:
        first, second = (forms.get(part, {ONE: part}) for part in (a, b))
        return {term: join(first.get(term, ZERO), second.get(term, ZERO)) for term in first | second}

    match each.op, each.args:
        case (("add" | "sub"), (a, b)):
            return joined(a, b, Node.__add__ if each.op == "add" else Node.__sub__)
        case (("neg" | "named"), (a,)):
            return {term: -value if each.op == "neg" else value for term, value in forms[a].items()}
        case "mul", (a, b) if a not in forms:
            return {term: a * value for term, value in forms[b].items()}
        case (("mul" | "div"), (a, b)) if b not in forms:
            return {term: value * b if each.op == "mul" else value / b for term, value in forms[a].items()}
        case "where", (test, a, b) if test not in forms:
            return joined(a, b, lambda p, q: where(test, p, q))
    return None
