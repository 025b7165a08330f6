"""Fills the report's template."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.quality.report.charts import draw_charts
from hybrid_calib_ros.quality.report.facts import Facts
from hybrid_calib_ros.quality.stated_error import error_sentence, rough
from hybrid_calib_ros.records.camera import CalibrationRecord

if TYPE_CHECKING:
    from jinja2 import Template

_MOST_ROWS = 100


def template(name: str = "report.html") -> Template:
    """Loading it takes longer than filling it."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # the template is filled once, so compiling it is most of the work
    )
    environment.filters.update(rough=rough, as_exact_as=_as_exact_as)
    environment.globals["style"] = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    return environment.get_template(name)


def render_report(record: CalibrationRecord, loaded: Template | None = None) -> str:
    """The whole page. It raises ImportError without Jinja2."""
    facts = Facts(record)
    return (loaded or template()).render(
        record=record,
        facts=facts,
        error_sentence=error_sentence(record),
        pictures=draw_charts(facts),
        scores=sorted(record.scores.items(), key=lambda entry: entry[1].rms_to_generic_px),
        camera_info_models=CAMERA_INFO_MODELS,
        most_rows=_MOST_ROWS,
    )


def _as_exact_as(value: float, deviation: float) -> str:
    """`value`, down to the second digit of its standard deviation."""
    if not 1e-7 < deviation < 1e6:
        return f"{value:.4g}"
    return f"{value:.{max(0, 1 - math.floor(math.log10(deviation)))}f}"
