"""A run as a moving picture, which needs no program but Python."""

import base64
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.animation import FuncAnimation, writers
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from sctorch.core.arguments import as_number, to_numpy
from sctorch.errors import InputError
from sctorch.models import Model
from sctorch.plot.animation_frames import Frames
from sctorch.plot.animation_panels import CompassPanel, ConsensusPanel, NetworkPanel
from sctorch.plot.choosing import chosen
from sctorch.plot.consensus import member_label
from sctorch.plot.fonts import LayoutWithFonts
from sctorch.plot.layouts import layout_of
from sctorch.plot.style import new_figure, paper_style
from sctorch.plot.wrapping import wrapped
from sctorch.solvers.result import Result

_FPS = 20
_FASTEST_FPS = 50  # browsers slow down a GIF that asks for more
_DPI = 100
_LAST_PAUSE = 1500  # milliseconds, before the GIF begins again
_PANEL_SIZE = 3.3  # inches
_TITLE_WIDTH = 90  # characters
_PALETTE_FRAMES = 5  # from which the colours of all frames are chosen
_GREYS = np.linspace(0, 255, 18).astype(np.uint8)  # always there, so that text and bars take on no tint
_PALETTE_COLORS = 109  # twice as many look no better, and make a larger file
_NEARLY_WHITE = 240  # of 255
_MARGIN = 0.08  # inches


def animate(
    result: Result, model: Model, *, network: bool = True, title: str | None = None, **at: Any
) -> FuncAnimation:
    """The agents on the compass, and on their network if they have one, beside r(t).

    Of more than 2,000 agents a sample is drawn, while the histogram, the arrow and r are those of everyone.

    Args:
        result: What `simulate` gave, with `keep_states=True`. Up to 101 of its recorded times are frames.
        model: The model that was run.
        network: False leaves the network out.
        title: Above the picture, in the place of the member's parameters.
        **at: Values that choose a member of a batch, as in `K=2`. An axis that is left out takes its last.

    Returns:
        A matplotlib animation, which plays in a notebook. `save("run.gif")` writes it.

    Example:
        >>> model = sc.AgentModel(sc.Population(rho=1, phi=[0.5, 2.5]), sc.GlobalCoupling(K=2))
        >>> result = sc.simulate(model, t_end=5, keep_states=True)
        >>> sc.plot.animate(result, model)
        <Animation of 101 frames. Write it with .save("run.gif").>
    """
    _check(result, model)
    index = _member(result, at)
    layout = layout_of(model) if network else None
    frames = Frames.of(result, model, index, layout.agents if layout else np.arange(0))
    r_groups = np.linalg.norm(to_numpy(result.mean_groups.movedim(0, -3)[index]), axis=-1)

    with paper_style():
        widths = [1, 1, 1] if layout else [1, 1.15]
        figure = new_figure(_PANEL_SIZE * sum(widths), _PANEL_SIZE)
        figure.set_dpi(_DPI)
        figure.set_layout_engine(LayoutWithFonts(h_pad=_MARGIN, w_pad=_MARGIN))
        *_, compass, consensus = cells = figure.subplots(1, len(widths), width_ratios=widths)
        panels: list[CompassPanel | ConsensusPanel | NetworkPanel] = [
            CompassPanel(compass, frames, model.population, beside_network=layout is not None),
            ConsensusPanel(
                consensus, frames, r_groups, model.population.group_names, beside_network=layout is not None
            ),
        ]
        if layout:
            panels.append(NetworkPanel(cells[0], frames, layout))
        if title is None and index:
            title = member_label(frames.data[["status"]]) or f"Member {index}"
        if title:
            figure.suptitle(wrapped(title, _TITLE_WIDTH, 2), fontsize="medium")

        def show(frame: int) -> list[Artist]:
            return [artist for panel in panels for artist in panel.show(frame)]

        return Animation(figure, show, len(frames.records))


class Animation(FuncAnimation):
    """One that writes a GIF by itself, and shows as one in a notebook."""

    def __init__(self, figure: Figure, show: Callable[[int], list[Artist]], n_frames: int) -> None:
        self.figure = figure
        self.show_frame = show
        self.n_frames = n_frames
        self._canvas = FigureCanvasAgg(figure)
        super().__init__(figure, show, n_frames, interval=1000 / _FPS)
        show(0)
        self._canvas.draw()
        figure.set_layout_engine("none")  # or the panels would shift as the title's numbers change

    def save(  # type: ignore[override]
        self,
        filename: str | Path,
        writer: Any = None,
        fps: float | None = None,
        dpi: float | None = None,
        *arguments: Any,
        **options: Any,
    ) -> None:
        """As matplotlib's `save`, which it leaves all to but a GIF with no options beyond `fps` and `dpi`."""
        is_gif = Path(filename).suffix.lower() == ".gif"
        if is_gif and writer is None and not arguments and not options:
            Path(filename).write_bytes(self._gif(_FPS if fps is None else fps, _DPI if dpi is None else dpi))
            return
        if is_gif and writer is None:
            writer = "pillow"
        if writer is None and not writers.is_available(rcParams["animation.writer"]):
            _require_image_format(filename)
        with paper_style():
            super().save(filename, writer, fps, dpi or _DPI, *arguments, **options)  # type: ignore[arg-type]

    def _gif(self, fps: float, dpi: float) -> bytes:
        """With one palette for all frames, so that what stays still is stored once and does not flicker."""
        fps = as_number("fps", fps, above=0, at_most=_FASTEST_FPS)
        pictures = self._pictures(as_number("dpi", dpi, at_least=20, at_most=400))
        palette = _palette(pictures)
        first, *rest = (picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture in pictures)

        durations = [1000 / fps] * len(rest) + [max(_LAST_PAUSE, 1000 / fps)]
        file = io.BytesIO()
        first.save(file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
        return file.getvalue()

    def _pictures(self, dpi: float) -> list[Image.Image]:
        """What stays is drawn once, since axes, text and edges take most of a frame's time."""
        canvas = self._canvas
        moving = self.show_frame(0)
        pictures = []
        try:
            self.figure.set_dpi(dpi)
            for artist in moving:
                artist.set_animated(True)
            with paper_style():
                canvas.draw()
                background = canvas.copy_from_bbox(self.figure.bbox)
                for frame in range(self.n_frames):
                    canvas.restore_region(background)
                    for artist in self.show_frame(frame):
                        self.figure.draw_artist(artist)
                    pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
        finally:
            self.figure.set_dpi(_DPI)
            for artist in moving:
                artist.set_animated(False)
        return pictures

    def _repr_html_(self) -> str:
        encoded = base64.b64encode(self._gif(_FPS, _DPI)).decode()
        return f'<img src="data:image/gif;base64,{encoded}" alt="The agents, beside r against time">'

    def __repr__(self) -> str:
        return f'<Animation of {self.n_frames} frames. Write it with .save("run.gif").>'


def _require_image_format(filename: str | Path) -> None:
    """Without a video program, matplotlib draws every frame for Pillow, which only then rejects the name."""
    if Path(filename).suffix.lower() not in Image.registered_extensions():
        program = rcParams["animation.writer"]
        raise InputError(f"A video needs {program}, which was not found. Install it, or save as a .gif.")


def _palette(pictures: list[Image.Image]) -> Image.Image:
    frames = np.linspace(0, len(pictures) - 1, _PALETTE_FRAMES).astype(int)
    samples = Image.fromarray(np.concatenate([pictures[frame] for frame in frames]))
    palette = samples.quantize(_PALETTE_COLORS, method=Image.Quantize.MAXCOVERAGE)
    colors = np.array(palette.getpalette(), np.uint8).reshape(-1, 3)
    colors[colors.min(1) > _NEARLY_WHITE] = 255  # or Pillow may take one of these for the background
    palette.putpalette(colors.tobytes() + _GREYS.repeat(3).tobytes())
    return palette


def _check(result: Result, model: Model) -> None:
    if not isinstance(result, Result):
        raise InputError(
            f"result is a {type(result).__name__}. Give what simulate returns with keep_states=True."
        )
    if not isinstance(model, Model):
        raise InputError(f"model is a {type(model).__name__}. Give the model that was simulated.")
    if result.states is None:
        raise InputError(
            "This run kept no states to show. Simulate it with keep_states=True, and if it is large, with "
            "few times, such as times=np.linspace(0, t_end, 50)."
        )
    if len(result.t) < 2:
        raise InputError("This run has one recorded time, so nothing moves. Simulate it with more times.")


def _member(result: Result, at: dict[str, Any]) -> tuple[int, ...]:
    """The index in `result.status` of the last member that has these values."""
    data = result.to_xarray()
    numbers = np.arange(result.status.size).reshape(result.status.shape)
    members, _ = chosen(data.assign(number=(data["status"].dims, numbers)), at)
    last = members["number"].values.max()
    return tuple(int(place) for place in np.unravel_index(last, result.status.shape))
