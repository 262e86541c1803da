"""The plots of a report."""

from collections.abc import Iterator, Sequence

import xarray as xr

from jaxrel.analysis.cubes.summary import Summary
from jaxrel.analysis.sensitivity.samples import sample_of
from jaxrel.views.plots.canvas import literal, new_figure
from jaxrel.views.plots.panels import draw_panel
from jaxrel.views.plots.sample_charts import draw_sobol
from jaxrel.views.report import markup
from jaxrel.views.tables import ranked_measures

_MOST_PICTURES = 18
_MOST_PICTURE_BYTES = 2_500_000
_PANEL = (5.8, 4.0)


def _pictures(
    cube: xr.Dataset, summary: Summary, indices: Sequence[tuple[str, xr.Dataset]]
) -> Iterator[str]:
    def panel(measure: str, kind: str | None = None, x: str | None = None) -> str:
        drawn = new_figure(*_PANEL)
        draw_panel(drawn, (1, 1, 1), cube, measure, kind, x)
        meaning = cube[measure].attrs["long_name"]
        is_tornado = kind == "tornado" or cube[measure].size == 1
        drawn.suptitle(
            literal(
                f"What moves the {meaning}" if is_tornado else meaning[0].upper() + meaning[1:]
            ),
            fontsize=11,
        )
        return markup.picture(drawn, f"{kind or 'plot'} of {measure}")

    for measure in summary.ranges:
        varies = cube[measure].size > 1
        if varies or measure in ranked_measures(summary):
            yield panel(measure)
        # With few times, the first chart is over the parameters instead.
        if (
            1 < cube[measure].sizes.get("time", 0) <= 5
            and cube["status"].ndim > 1
            and not sample_of(cube)
        ):
            yield panel(measure, "curves", "time")
    for label, found in indices:
        if found.sizes and not found["total_order"].isnull().all():
            drawn = new_figure(*_PANEL)
            draw_sobol(drawn.add_subplot(), found, f"Sobol indices of {label}")
            yield markup.picture(drawn, f"Sobol indices of {label}")
    # One random point would be a poor place for a tornado.
    for measure in ranked_measures(summary) if not sample_of(cube) else ():
        if cube[measure].size > 1:
            yield panel(measure, "tornado")


def plots(cube: xr.Dataset, summary: Summary, indices: Sequence[tuple[str, xr.Dataset]]) -> str:
    kept: list[str] = []
    for picture in _pictures(cube, summary, indices):
        if len(kept) == _MOST_PICTURES or sum(map(len, (*kept, picture))) > _MOST_PICTURE_BYTES:
            return markup.gallery(kept) + markup.paragraph(
                "More plots fit this cube; `jaxrel plot` draws them.", "caption"
            )
        kept.append(picture)
    note = "The small line above a plot says where the cube's other dimensions were cut."
    return markup.paragraph(note, "caption") * (len(cube.dims) > 2 and bool(kept)) + markup.gallery(
        kept
    )
