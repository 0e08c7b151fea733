"""`python -m benchmarks.experiments.animation`: the README's moving picture, from a simulated repeat with LiDAR."""

from pathlib import Path
from typing import Any

import click
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from sidestep.core.arrays import Floats
from sidestep.core.messages import Terrain
from sidestep.offline.report.pictures import CORNERS, GROUND, OBSTACLE, PATH, ROUTE
from sidestep.sim.demo import demo_scene
from sidestep.sim.simulate import simulate
from sidestep.sim.world.scene import Scene

SCANS_PER_FRAME, FRAME_MS = 4, 100
"""Four times as fast as the drive."""
Latest = dict[str, Any]
"""The last message on each topic."""


def _draw(axes: Axes, scene: Scene, latest: Latest, driven: Floats) -> None:
    route, seen, plan, pose = np.array(scene.route), latest["/obstacles"], latest["/plan"].path, latest["/pose"].pose
    for terrain, label in (Terrain.DRIVABLE, "drivable"), (Terrain.DROP, "ditch"):
        squares = seen.ground[seen.ground[:, 2] == terrain]
        axes.plot(*squares[:, :2].T, "s", ms=5.4, mew=0, color=GROUND[terrain], label=label)
    axes.plot(*route[:, :2].T, "--", color=ROUTE, lw=1, label="taught route")
    axes.plot(*seen.discs[: seen.changed_cells, :2].T, "s", ms=3, mew=0, color=OBSTACLE, label="new obstacles")
    axes.plot(plan["x"], plan["y"], color="black", lw=1, label="plan")
    axes.plot(*driven.T, color=PATH, lw=2, label="driven")
    body = complex(pose.x, pose.y) + np.exp(1j * pose.yaw) * (CORNERS @ (scene.robot.body * np.array([1, 1j])))
    axes.fill(body.real, body.imag, color=PATH, zorder=3)
    axes.set(xlim=(-3, route[-1, 0] + 3), ylim=(-4, route[:, 1].max() + 5), aspect="equal")
    axes.set_axis_off()
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=6, frameon=False)
    axes.set_title("Simulated, from LiDAR alone, at four times the speed", loc="left", fontsize=10)


def _frame(scene: Scene, latest: Latest, driven: Floats) -> Image.Image:
    figure = Figure((9, 3.4), dpi=100)
    canvas = FigureCanvasAgg(figure)
    _draw(figure.add_axes((0.01, 0.1, 0.98, 0.82)), scene, latest, driven)
    pixels, size = canvas.print_to_buffer()  # type: ignore[no-untyped-call]
    return Image.frombytes("RGBA", size, pixels).convert("RGB")


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def main(file: Path) -> None:
    """Draw the demo's repeat as a GIF."""
    scene, latest, driven, frames = demo_scene(), Latest(), [], []

    def note(topic: str, _: float, message: Any) -> None:
        latest[topic] = message
        if topic == "/pose":
            driven.append(message.pose[:2])
            if len(driven) % SCANS_PER_FRAME == 0:
                frames.append(_frame(scene, latest, np.array(driven)))

    simulate(scene, scene.config(), lidar=True, publish=note)
    palette = frames[len(frames) // 4].quantize(32, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(file, save_all=True, append_images=rest, duration=FRAME_MS, loop=0, optimize=True)


if __name__ == "__main__":
    main()
