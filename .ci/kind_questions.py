"""Check that no code outside `instruments/` asks what kind a position is.

It may hand work to a row's kind, or pick rows by a trait that kinds declare. So that traits do not
become the same question under another name, the lines that read one are counted, and may not grow.
"""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

TRAITS = {"has_yield", "protection", "exercisable", "defaulted", "funded", "unquoted"}
MOST_TRAIT_LINES = 139
REGISTRY = {"KINDS", "USUAL_KIND"}
# The ends of the names under which terms, or a kind, are held or got.
HOLDERS = ("terms", "kinds", "kind", "kind_of", "then", "before", "today")


def subclasses(trees: list[ast.Module], ancestor: str) -> set[str]:
    """Return the names of the classes that descend from one."""
    classes = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    found = {ancestor}
    while more := {c.name for c in classes if any(names_in(b) & found for b in c.bases)} - found:
        found |= more
    return found - {ancestor}


def names_in(node: ast.AST) -> set[str]:
    """Return each name, and each attribute, under a node."""
    parts = (part for part in ast.walk(node) if isinstance(part, ast.Name | ast.Attribute))
    return {part.id if isinstance(part, ast.Name) else part.attr for part in parts}


def of_a_holder(node: ast.Attribute) -> bool:
    """Return whether this is an attribute of some terms, or of a kind."""
    match node.value:
        case ast.Name(id=name) | ast.Attribute(attr=name) | ast.Call(func=ast.Name(id=name)):
            return name.endswith(HOLDERS)
        case ast.Subscript(value=whole):
            return of_a_holder(ast.Attribute(whole, node.attr))
    return False


def questions(tree: ast.Module, instruments: set[str], kinds: set[str]) -> Iterator[ast.AST]:
    """Yield each node that asks for a kind by its name or by its class."""
    for node in ast.walk(tree):
        match node:
            case ast.ImportFrom(module=str(module)) if module.startswith("jaxcredit.instruments"):
                asks = bool({alias.name for alias in node.names} & (REGISTRY | kinds))
            case ast.Attribute(attr="kind" | "name" | "instrument"):
                asks = of_a_holder(node)
            case ast.Call(func=ast.Name(id="isinstance" | "issubclass"), args=[_, classes]):
                asks = bool(names_in(classes) & instruments)
            case ast.Compare(comparators=classes):
                asks = any(isinstance(c, ast.Name) and c.id in instruments for c in classes)
            case ast.MatchClass(cls=pattern):
                asks = bool(names_in(pattern) & instruments)
            case _:
                asks = False
        if asks:
            yield node


def violations(root: Path) -> Iterator[str]:
    """Yield a message for each question, and one if too many lines read a trait."""
    folders = (root / folder for folder in ("jaxcredit", "calibrate", "risk"))
    paths = sorted(path for folder in folders for path in folder.rglob("*.py"))
    trees = {path.relative_to(root): ast.parse(path.read_text("utf-8")) for path in paths}
    inside = [trees.pop(file) for file in list(trees) if "instruments" in file.parts]
    instruments, kinds = subclasses(inside, "Instrument"), subclasses(inside, "Kind")
    trait_lines = set()
    for file, tree in trees.items():
        for node in questions(tree, instruments, kinds):
            yield f"{file}:{node.lineno}: asks what kind a position is; add a method to Kind"
        reads = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute))
        trait_lines |= {(file, n.lineno) for n in reads if n.attr in TRAITS and of_a_holder(n)}
    if len(trait_lines) > MOST_TRAIT_LINES:
        count = f"{len(trait_lines)} lines read a trait of a kind, and {MOST_TRAIT_LINES} may"
        yield f"{count}; add a method to Kind"


if __name__ == "__main__":
    root = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent.parent
    sys.exit("\n".join(violations(root)) or 0)
