"""Check that imports point down the layers, and that those of arrays know no tables."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

# From the top. Names on one line may import one another.
LAYERS = [
    "cli __main__",
    "commands _public files",
    "io options calibrate.tables risk.tables risk.report",
    "portfolio",
    "risk",
    "calibrate",
    "book market valuation",
    "engine runs",
    "pricing",
    "instruments",
    "issuer_market",
    "schemes",
    "models",
    "curves",
    "dates",
    "numerics",
    "defaults doubts dynamics errors examples",
]
DEPTHS = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
FRAMES = ("polars", "pandas")


def layer(module: str) -> str:
    """Return the name of a module's layer, or else that of its top folder."""
    parts = module.split(".")[1:]
    return ".".join(parts[: 2 if ".".join(parts[:2]) in DEPTHS else 1])


def imported(node: ast.AST, package: list[str]) -> Iterator[tuple[int, str]]:
    """Yield the line and the full name of each import under a node."""
    if isinstance(node, ast.Import):
        yield from ((node.lineno, alias.name) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = package[: len(package) + 1 - node.level] if node.level else []
        for alias in node.names:
            yield node.lineno, ".".join(filter(None, [*base, node.module, alias.name]))
    for child in ast.iter_child_nodes(node):
        yield from imported(child, package)


def violations(root: Path) -> Iterator[str]:
    """Yield a message for each import that breaks a rule, and each module that has no layer."""
    for folder in ("jaxcredit", "calibrate", "risk"):
        for path in sorted((root / folder).rglob("*.py")):
            file = path.relative_to(root)
            parts = ["jaxcredit"] * (folder != "jaxcredit") + [*file.with_suffix("").parts]
            if (own := layer(".".join(parts))) not in DEPTHS:
                yield from [f"{file}:1: {own} is in no layer"] * (own != "__init__")
                continue
            for line, name in imported(ast.parse(path.read_text("utf-8")), parts[:-1]):
                if (library := name.partition(".")[0]) == "jaxcredit":
                    # The package itself offers names from every layer of arrays.
                    wrong = DEPTHS.get(layer(name), 0) < DEPTHS[own]
                else:
                    wrong = library in FRAMES and DEPTHS[own] > DEPTHS["portfolio"]
                if wrong:
                    yield f"{file}:{line}: {own} imports {name}"


if __name__ == "__main__":
    root = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent.parent
    sys.exit("\n".join(violations(root)) or 0)
