"""A board as a one-page vector PDF, true to scale, with its flags and a ruler in the margin."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.targets.base import Artwork, Target

_ISO_PAPERS_MM = {"a4": (210, 297), "a3": (297, 420), "a2": (420, 594), "a1": (594, 841), "a0": (841, 1189)}
PAPERS_MM = {**_ISO_PAPERS_MM, "letter": (215.9, 279.4), "tabloid": (279.4, 431.8)}
_POINTS_PER_MM = 72 / 25.4
_MAX_PAGE_MM = 5080.0  # PDF readers stop at 200 inches
_UNPRINTABLE_MM = 5.0
_CAPTION_MM = 17.0
_CAPTION_WIDTH_MM = 150.0
_RULER_MM = 100
_ARC_HANDLE = 0.5523  # of the radius: four Bezier curves then stay within 0.03% of the circle


def choose_paper(target: Target, paper: str = "auto") -> tuple[str, tuple[float, float], bool]:
    """The paper's name, the page's width and height in mm, and whether the board lies on its side there.

    `auto` is the smallest sheet from A4 to A0 that holds the board, and `fit` is a page cut to the board's size.
    """
    if paper not in ("auto", "fit", *PAPERS_MM):
        raise InputError(f"the paper must be one of auto, fit, {', '.join(PAPERS_MM)}, not {paper!r:.60}")
    needed = _room_needed_mm(target.artwork())
    best_scale = 0.0
    for name in _ISO_PAPERS_MM if paper == "auto" else PAPERS_MM.keys() & {paper}:
        for turned in (False, True):
            for width, height in (PAPERS_MM[name], PAPERS_MM[name][::-1]):
                scale = np.min(np.array([width, height - _CAPTION_MM]) / (needed[::-1] if turned else needed))
                if scale >= 1 - 1e-9:
                    return name, (width, height), turned
                best_scale = max(best_scale, scale)
    size = f"the board needs {needed[0]:.0f} x {needed[1]:.0f} mm with its white margin"
    if paper in PAPERS_MM:
        raise InputError(f"{size}, and only {int(100 * best_scale)}% of that fits on {paper}: take a larger paper")
    if needed.max() + _CAPTION_MM > _MAX_PAGE_MM:
        raise InputError(f"{size}, past the {_MAX_PAGE_MM:.0f} mm of a PDF page. --square is in metres: 25 mm is 0.025")
    return "fit", (max(needed[0], _CAPTION_WIDTH_MM), needed[1] + _CAPTION_MM), False


def target_pdf(target: Target, paper: str = "auto") -> bytes:
    _, (width, height), turned = choose_paper(target, paper)
    artwork = target.artwork()
    page_from_board = np.diag([1.0, 1.0 if artwork.y_up else -1.0])
    if turned:
        page_from_board = np.array([[0, -1], [1, 0]]) @ page_from_board
    middle_mm = 1000 * np.reshape(artwork.paper, (2, 2)).mean(axis=0)
    origin = np.array([width, height + _CAPTION_MM]) / 2 - page_from_board @ middle_mm
    drawing = [
        f"{_POINTS_PER_MM:.9f} 0 0 {_POINTS_PER_MM:.9f} 0 0 cm",
        f"q 0 g {_numbers(*page_from_board.T.ravel(), *origin)} cm",
        *_ink_paths(artwork),
        "f Q",  # one fill for all shapes, so that no hairline shows where two of them meet
        *_caption(target, width),
    ]
    return _document("\n".join(drawing), width, height, target.describe())


def _room_needed_mm(artwork: Artwork) -> Floats:
    """The board's white margin may reach the sheet's edge, but its ink must stay where printers can print."""
    paper = np.reshape(artwork.paper, (2, 2))
    centres, radii = artwork.discs[:, :2], artwork.discs[:, 2:]
    ink = np.vstack([artwork.rectangles.reshape(-1, 2), centres - radii, centres + radii])
    ink_mm = 2000 * np.abs(ink - paper.mean(axis=0)).max(axis=0)
    return np.maximum(1000 * (paper[1] - paper[0]), ink_mm + 2 * _UNPRINTABLE_MM)


def _ink_paths(artwork: Artwork) -> list[str]:
    paths = [f"{_numbers(x0, y0, x1 - x0, y1 - y0)} re" for x0, y0, x1, y1 in 1000 * artwork.rectangles]
    for x, y, radius in 1000 * artwork.discs:
        paths.append(f"{_numbers(x + radius, y)} m")
        for quarter in range(4):
            curve = complex(x, y) + radius * 1j**quarter * np.array([1 + _ARC_HANDLE * 1j, _ARC_HANDLE + 1j, 1j])
            paths.append(f"{_numbers(*np.column_stack([curve.real, curve.imag]).ravel())} c")
    return paths


def _caption(target: Target, page_width_mm: float) -> list[str]:
    left, bottom = 2 * _UNPRINTABLE_MM, _UNPRINTABLE_MM + 1
    lines = [target.flags(), f"Print at 100%, never 'fit to page'. The ruler must measure {_RULER_MM} mm."]
    font_mm = min(3.0, (page_width_mm - 2 * left) / (0.6 * max(map(len, lines))))  # Courier is 0.6 em wide
    commands = ["0.3 g 0.3 G 0.15 w", f"{_numbers(left, bottom)} m {_numbers(left + _RULER_MM, bottom)} l"]
    for x in np.arange(0, _RULER_MM + 1, 10) + left:
        commands.append(f"{_numbers(x, bottom)} m {_numbers(x, bottom + 1.5)} l")
    commands.append("S")
    for y, line in zip((bottom + 7, bottom + 3.2), lines, strict=True):
        commands.append(f"BT /Courier {font_mm:.3f} Tf {_numbers(left, y)} Td {_string(line)} Tj ET")
    return commands


def _numbers(*values: float) -> str:
    return " ".join(f"{value:.5f}" for value in values)


def _string(text: str) -> str:
    return f"<{text.encode('cp1252', 'replace').hex()}>"


def _document(drawing: str, width_mm: float, height_mm: float, title: str) -> bytes:
    page_size = _numbers(width_mm * _POINTS_PER_MM, height_mm * _POINTS_PER_MM)
    objects = [
        "<< /Type /Catalog /Pages 2 0 R /ViewerPreferences << /PrintScaling /None >> >>",
        "<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
        f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {page_size}]"
        " /Contents 4 0 R /Resources << /Font << /Courier 5 0 R >> >> >>",
        f"<< /Length {len(drawing)} >>\nstream\n{drawing}\nendstream",
        "<< /Type /Font /Subtype /Type1 /BaseFont /Courier /Encoding /WinAnsiEncoding >>",
        f"<< /Title {_string(title)} >>",
    ]
    text, index = "%PDF-1.6\n", "0000000000 65535 f \n"
    for number, body in enumerate(objects, start=1):
        index += f"{len(text):010d} 00000 n \n"
        text += f"{number} 0 obj\n{body}\nendobj\n"
    count = len(objects) + 1
    trailer = f"trailer\n<< /Size {count} /Root 1 0 R /Info {len(objects)} 0 R >>\nstartxref\n{len(text)}\n%%EOF\n"
    return f"{text}xref\n0 {count}\n{index}{trailer}".encode("ascii")
