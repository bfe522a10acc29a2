"""The pieces of a report, free of any markup, and how numbers read in them."""

from dataclasses import dataclass

from matplotlib.figure import Figure


@dataclass
class Heading:
    text: str
    level: int = 2


@dataclass
class Text:
    text: str


@dataclass
class Cell:
    text: str
    basis: str = ""  # measured, extrapolated or published
    note: str = ""


@dataclass
class Table:
    header: list[str]
    rows: list[list[Cell | str]]


@dataclass
class Picture:
    name: str
    figure: Figure
    caption: str


Block = Heading | Text | Table | Picture


def figure_text(value: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{float(f'{value:.3g}'):,.10g}"


def duration(seconds: float) -> str:
    for limit, scale, unit in ((0.1, 1e-3, "ms"), (120, 1, "s"), (7200, 60, "min"), (172800, 3600, "h")):
        if seconds < limit:
            return f"{figure_text(seconds / scale)} {unit}"
    return f"{figure_text(seconds / 86400)} days"


def times(ratio: float) -> str:
    return f"{figure_text(ratio)}×"


LIKENESS = {"correlation": "correlation", "amplitude": "amplitude", "rmse": "RMSE", "empty": "an empty image's RMSE"}


def likeness_cells(values: dict[str, float]) -> list[str]:
    """Results of earlier releases have only the RMSE."""
    return [f"{values[key]:.3g}" if key in values else "" for key in LIKENESS]


def set_name(name: str) -> str:
    return name.replace("x", "×")
