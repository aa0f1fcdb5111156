"""Print pip constraints that pin each requirement in pyproject.toml to its lower bound."""

import sys
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"


def lowest_versions(project: dict) -> list[str]:
    """A pin for each `name>=version`. Only the extras' tools may go without a bound."""
    unbounded = [line for line in project["dependencies"] if ">=" not in line]
    if unbounded:
        sys.exit(f"no lower bound in pyproject.toml for: {', '.join(unbounded)}")
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    return sorted({line.replace(">=", "==") for group in groups for line in group if ">=" in line})


if __name__ == "__main__":
    print("\n".join(lowest_versions(tomllib.loads(PYPROJECT.read_text())["project"])))
