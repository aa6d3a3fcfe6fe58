"""What the plots share. Matplotlib is imported on first use, since that takes time."""

from typing import TYPE_CHECKING, TypeAlias

from jaxrel.base.errors import printable

if TYPE_CHECKING:
    import matplotlib.axes

Axes: TypeAlias = "matplotlib.axes.Axes"
BLUE, ORANGE, GREEN, GREY = "#1f5f99", "#d2691e", "#2e8b57", "#555555"
PALETTE = (ORANGE, GREEN, "#8a5fb0", "#b03a5b", "#8c6d1f")
MOST_VECTOR_POINTS = 1500  # more are drawn as pixels, to keep a page small


def label(text: object, longest: int = 60) -> str:
    """A user's text as a label: never mathematics, and never long enough to crowd the plot."""
    text = printable(text)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def axes(ax: "Axes | None", x: str, y: str, unit: str | None = None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.set_xlabel(label(f"{x} ({unit})" if unit else x))
    ax.set_ylabel(label(y))
    ax.spines[["top", "right"]].set_visible(False)
    return ax
