"""Write docs/reference.md from the docstrings of the public names, and of the results that they return."""

import inspect
import re
import sys
from pathlib import Path

import spatialdde as sd

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
INTRODUCTION = """<!-- Written by scripts/write_reference.py, from the docstrings. -->
# Reference

Every public name, after `import spatialdde as sd`. [Python](python.md) sorts them by task, and says what is kept
in later versions. A result is made by its function, and its class is not imported.
"""
# Of these classes, the other methods serve the package.
MEMBERS = {"Case": ("set", "to_dict", "save"), "Mesh": ("node_sizes",), "FieldSource": ()}
LISTED = re.compile(r"(\w+(?:, \w+)*) {2,}(\S.*)")


def markdown(docstring):
    """A paragraph that lists names beside their meanings becomes a table, and an indented one a block."""
    paragraphs = []
    for paragraph in docstring.split("\n\n"):
        rows = [LISTED.fullmatch(line) for line in re.sub(r"\n +", " ", paragraph).splitlines()]
        if paragraph.startswith(" "):
            paragraphs.append(f"```text\n{inspect.cleandoc(chr(10) + paragraph)}\n```")
        elif all(rows):
            cells = (f"| `{row[1].replace(', ', '`, `')}` | {escaped(row[2])} |" for row in rows)
            paragraphs.append("\n".join(["| name | meaning |", "| --- | --- |", *cells]))
        else:
            paragraphs.append(escaped(paragraph))
    return "\n\n".join(paragraphs)


def escaped(text):
    parts = text.split("`")
    parts[::2] = [re.sub(r"([|*\[\]])", r"\\\1", prose) for prose in parts[::2]]
    return "`".join(parts)


def call(name, function):
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def returned(function):
    name = str(inspect.signature(function).return_annotation).removesuffix("'>").rpartition(".")[2]
    return getattr(sys.modules[function.__module__], name, None)


def function_entry(name, function):
    kind = returned(function)
    returns = f"\nReturns [{kind.__name__}](#{anchor(kind)}).\n" if kind else ""
    head = f"\n### {name}\n\n```text\n{call(name, function)}\n```\n"
    return f"{head}\n{markdown(inspect.getdoc(function))}\n{returns}"


def anchor(kind):
    return f"class-{kind.__name__.lower()}"


def class_entry(kind):
    text = f"\n### class {kind.__name__}\n\n{markdown(inspect.getdoc(kind))}\n"
    for name in MEMBERS.get(kind.__name__, vars(kind)):
        member = vars(kind)[name]
        if (
            not name.startswith("_")
            and (inspect.isfunction(member) or hasattr(member, "__get__"))
            and member.__doc__
        ):
            shown = call(name, member) if inspect.isfunction(member) else name
            text += f"\n`{shown}`: {markdown(inspect.getdoc(member))}\n"
    return text


def page():
    public = {name: getattr(sd, name) for name in sd.__all__}
    functions = {name: each for name, each in public.items() if inspect.isfunction(each)}
    classes = [each for each in public.values() if inspect.isclass(each)]
    results = {kind for kind in map(returned, functions.values()) if kind and kind not in classes}
    return "".join(
        [
            INTRODUCTION,
            "\n## Functions\n",
            *(function_entry(*each) for each in functions.items()),
            "\n## Classes\n",
            *map(class_entry, classes),
            "\n## Results\n",
            *map(class_entry, sorted(results, key=anchor)),
        ]
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
