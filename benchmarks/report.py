"""Figures as text, and as files in benchmarks/results."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median
from typing import Any, Final

import click

FOLDER: Final = Path(os.environ.get("ROUTED_RESULTS", Path(__file__).parent / "results"))


def rounded(figure: float) -> str:
    return f"{figure:,.0f}" if figure >= 10 else f"{figure:.2g}"


def spread(figures: Sequence[float]) -> str:
    middle, low, high = (rounded(pick(figures)) for pick in (median, min, max))
    return middle if low == high else f"{middle} ({low}-{high})"


def place(name: str) -> Path:
    FOLDER.mkdir(parents=True, exist_ok=True)
    click.echo(f"Writing {FOLDER / name}", err=True)
    return FOLDER / name


def save(name: str, results: Mapping[str, Any]) -> None:
    place(f"{name}.json").write_text(json.dumps(results, indent=1) + "\n")
