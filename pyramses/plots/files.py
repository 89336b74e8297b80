"""Write a picture or an animation. It takes the place of an earlier one only when it is complete."""

import contextlib
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import matplotlib as mpl
from matplotlib.animation import FFMpegWriter, PillowWriter

from pyramses.config.errors import InputError
from pyramses.plots.drawing import STYLE, Look, draw, new_figure
from pyramses.plots.panels import Frame

_PICTURE_DPI, _ANIMATION_DPI = 170, 120


def check_writable(path: Path) -> None:
    """Before the work."""
    if path.suffix.lower() == ".mp4" and not FFMpegWriter.isAvailable():
        raise InputError(str(path), "an .mp4 needs ffmpeg, which is not installed", "Install it, or write a .gif.")
    if not path.parent.is_dir():
        raise InputError(str(path), f"there is no folder {path.parent}")


@contextlib.contextmanager
def _drafted(path: Path) -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(".partial", dir=path.parent.absolute()) as folder, mpl.rc_context(STYLE):
            yield (draft := Path(folder, "figure" + path.suffix))
            draft.replace(path)
    except (OSError, subprocess.CalledProcessError) as error:
        raise InputError(str(path), f"cannot write the figure: {getattr(error, 'strerror', error)}") from None


def save_picture(path: Path, frame: Frame, look: Look) -> None:
    with _drafted(path) as draft:
        figure = new_figure(frame)
        draw(figure, frame, [frame], look)
        figure.savefig(draft, dpi=_PICTURE_DPI, bbox_inches="tight")


def save_animation(path: Path, frames: Sequence[Frame], look: Look, fps: int) -> None:
    with _drafted(path) as draft:
        figure, writer = new_figure(frames[-1]), (PillowWriter if path.suffix.lower() == ".gif" else FFMpegWriter)(fps)
        draw(figure, frames[-1], frames, look)
        figure.draw_without_rendering()
        places = [axes.get_position(original=True) for axes in figure.axes]  # so that the axes stand still
        figure.set_layout_engine("none")
        with writer.saving(figure, draft, _ANIMATION_DPI):
            for frame in frames:
                figure.clear()
                draw(figure, frame, frames, look)
                for axes, place in zip(figure.axes, places, strict=False):
                    axes.set_position(place)
                writer.grab_frame()
