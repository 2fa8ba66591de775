"""Check that imports point one way: cli -> commands -> risk -> calibrate -> core."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

LAYERS = ["core", "calibrate", "risk", "commands", "cli"]


def layer(module: str) -> int:
    """Return the height of a module's layer."""
    top, _, rest = module.partition(".")
    name = rest.partition(".")[0] if top == "jaxcredit" else top
    return (
        LAYERS.index("cli" if name == "__main__" else name) if name in [*LAYERS, "__main__"] else 0
    )


def imported(path: Path, package: list[str]) -> Iterator[tuple[int, str]]:
    """Yield the line and the full name of everything that a file imports."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            for alias in node.names:
                yield node.lineno, ".".join(filter(None, [*base, node.module, alias.name]))


def violations(root: Path) -> Iterator[str]:
    """Yield a message for each import from a higher layer."""
    for folder in ("jaxcredit", "calibrate", "risk"):
        for path in sorted((root / folder).rglob("*.py")):
            parts = path.relative_to(root).with_suffix("").parts
            parts = list(parts if folder == "jaxcredit" else ("jaxcredit", *parts))
            own = layer(".".join(parts))
            for line, name in imported(path, parts[:-1]):
                if layer(name) > own:
                    yield f"{path.relative_to(root)}:{line}: {LAYERS[own]} imports {name}"


if __name__ == "__main__":
    root = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent.parent
    sys.exit("\n".join(violations(root)) or 0)
