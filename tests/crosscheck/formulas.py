"""The expressions of a drawn case as Python syntax trees. They are the generator's own, and so safe to run."""

import ast

FUNCTIONS = ("exp", "sin", "cos", "max", "where", "delayed", "mean", "integral", "mod", "convolve")
FUNCTIONS += ("grad", "div", "laplace", "dx")


def parse(formula):
    return ast.parse(str(formula).replace("^", "**"), mode="eval").body


def text(tree):
    return ast.unparse(tree).replace(" ** ", "^").replace(" * ", "*").replace(" / ", "/")


def is_delay(tree):
    return isinstance(tree, ast.Call) and tree.func.id not in FUNCTIONS


def summands(tree, negative=False):
    """Each term of a sum, and whether it is subtracted."""
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub):
        return summands(tree.left, negative) + summands(tree.right, negative != isinstance(tree.op, ast.Sub))
    return [(tree, negative)]


def sum_of(terms):
    result = None
    for term, negative in terms:
        first = ast.UnaryOp(ast.USub(), term) if negative else term
        result = first if result is None else ast.BinOp(result, ast.Sub() if negative else ast.Add(), term)
    return result or ast.Constant(0)
