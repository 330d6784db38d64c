"""An analysis as one HTML file. The template escapes all text, and the page can load nothing."""

import base64
from importlib import resources
from pathlib import Path
from typing import Any

import contreg as cr

from .._checksums import has_checksum, with_checksum

# The start of `report.html`.
SIGNATURE = b'<!DOCTYPE html>\n<html lang="en" data-written-by="contreg">'


def is_report(path: Path) -> bool:
    """Say whether this is a report of ours that nobody has changed."""
    with path.open("rb") as file:
        if file.read(len(SIGNATURE)) != SIGNATURE:
            return False
    page = path.read_bytes()
    # Earlier releases wrote no checksum, and programs count on replacing their reports.
    return b"contreg checksum" not in page or has_checksum(page, "report")


def html_report(analysis: Any) -> bytes:
    """Return the page for an `Analysis`."""
    import jinja2

    from ..plotting.analyses import for_report

    text = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    template = jinja2.Template(text, autoescape=True, undefined=jinja2.StrictUndefined)
    page = template.render(
        analysis=analysis,
        name=Path(analysis._source).name or "samples",
        labels=analysis._labels,
        quantities=analysis._figure_table(analysis.quantities),
        conventional=analysis._figure_table(analysis.conventional),
        peaks=analysis._peak_table(),
        picture=base64.b64encode(for_report(analysis)).decode(),
        version=cr.__version__,
    )
    return with_checksum(page.encode("utf-8", "replace"), "report")
