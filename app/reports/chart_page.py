"""A prediction as one PDF page for the patient's chart."""

import io
import threading
import unicodedata
from functools import cache
from typing import Any
from xml.sax.saxutils import escape

from reportlab.graphics.shapes import Drawing, Line, Polygon, Rect, String
from reportlab.lib.colors import HexColor, black, white
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import Image, KeepInFrame, Paragraph, SimpleDocTemplate, Spacer, Table

from app import __version__
from app.reports import slices, wording
from app.reports.case import Case
from app.schemas.predictions import Prediction

_MARGIN = 42
_WIDTH = A4[0] - 2 * _MARGIN - 12
_REGULAR, _BOLD = "DejaVuSans", "DejaVuSans-Bold"
_INK, _MUTED, _ACCENT = (HexColor(colour) for colour in ("#17212b", "#4a5866", "#0b4f8a"))
_BAND_FILLS = [HexColor(colour) for colour in ("#b4c2d0", "#c9d4df", "#dde5ec", "#f0f4f7")]
_drawing = threading.Lock()  # reportlab's fonts keep state


@cache
def _glyphs() -> set[int]:
    fonts = [TTFont(name, slices.font_file(name)) for name in (_REGULAR, _BOLD)]
    for font in fonts:
        pdfmetrics.registerFont(font)
    return set.intersection(*(set(font.face.charToGlyph) for font in fonts))


def _text(text: str, size: float = 9, bold: bool = False, colour: Any = _INK, **style: Any) -> Paragraph:
    """What can't be drawn faithfully is spelt as its code point: two patients' references must never look alike."""
    faithful = "".join(
        char
        if ord(char) in _glyphs() and unicodedata.bidirectional(char) not in ("R", "AL")
        else f"[U+{ord(char):04X}]"
        for char in " ".join(text.split())
    )
    font = _BOLD if bold else _REGULAR
    return Paragraph(
        escape(faithful),
        ParagraphStyle("", fontName=font, fontSize=size, leading=1.35 * size, textColor=colour, **style),
    )


def _heading(text: str) -> Paragraph:
    return _text(text, 10, True, _ACCENT, spaceBefore=11, spaceAfter=3)


def _banner(text: str, ink: Any, fill: Any) -> list[Any]:
    style = [
        ("BACKGROUND", (0, 0), (-1, -1), fill),
        ("BOX", (0, 0), (-1, -1), 1, black),
        ("BOTTOMPADDING", (0, 0), (-1, -1), 5),
    ]
    return [Table([[_text(text, 10, True, ink)]], [_WIDTH], style=style), Spacer(0, 8)]


def _facts(rows: list[tuple[str, str]]) -> Table:
    style = [
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        *((f"{side}PADDING", (0, 0), (-1, -1), 1) for side in ("LEFT", "TOP", "BOTTOM")),
    ]
    return Table([[_text(name, colour=_MUTED), _text(value)] for name, value in rows], [95, _WIDTH - 95], style=style)


def _scale(prediction: Prediction) -> Drawing:
    drawing = Drawing(_WIDTH, 112)

    def x(score: float) -> float:
        return 14 + (_WIDTH - 28) * score / 100

    def label(score: float, y: float, text: str, font: str = _REGULAR, anchor: str = "middle") -> None:
        drawing.add(String(x(score), y, text, fontName=font, fontSize=9, fillColor=_INK, textAnchor=anchor))

    for (name, chance), fill in zip(prediction.category_probabilities.items(), _BAND_FILLS, strict=True):
        low, high = wording.BANDS[name]
        drawing.add(Rect(x(low), 16, x(high) - x(low), 36, fillColor=fill, strokeColor=_MUTED, strokeWidth=0.5))
        label((low + high) / 2, 38, wording.CATEGORY_LABELS[name], _BOLD if name in prediction.categories else _REGULAR)
        label(
            (low + high) / 2,
            24,
            f"probability {wording.percent(chance)}",
        )
    for tick in (0, 26, 51, 75, 100):
        label(tick, 4, str(tick))
    lower, upper, aq = prediction.interval.lower, prediction.interval.upper, prediction.aq
    drawing.add(Line(x(lower), 78, x(upper), 78, strokeColor=_ACCENT, strokeWidth=5))
    for bound, anchor in ((lower, "end"), (upper, "start")):
        drawing.add(Line(x(bound), 69, x(bound), 87, strokeColor=_ACCENT, strokeWidth=2))
        label(bound, 58, str(bound), anchor=anchor if upper - lower < 7 else "middle")
    drawing.add(
        Polygon([x(aq) - 8, 78, x(aq), 87, x(aq) + 8, 78, x(aq), 69], fillColor=white, strokeColor=_INK, strokeWidth=2)
    )
    label(aq, 93, str(aq), _BOLD)
    return drawing


def _story(case: Case) -> list[Any]:
    prediction, model = case.prediction, case.model
    story: list[Any] = [_text("Predicted Aphasia Quotient", 17, True, spaceAfter=8)]
    if model.synthetic:
        story += _banner(wording.SYNTHETIC.upper(), white, HexColor("#8a1538"))
    facts = [
        ("Patient reference", prediction.patient_ref or "none given"),
        ("Date", wording.moment(prediction.created_at)),
        ("Covariates", wording.covariates(prediction)),
    ]
    if outcome := prediction.outcome:
        facts.append(("Measured AQ", f"{outcome.aq:g}, recorded {wording.moment(outcome.recorded_at)}"))
    story += [_facts(facts), Spacer(0, 10)]
    if doubt := wording.doubt(prediction):
        story += _banner(doubt, _INK, HexColor("#fff1c7"))
    story += [
        _text(wording.headline(prediction), 12.5, True),
        _scale(prediction),
        Spacer(0, 5),
        _text(wording.span(prediction), 10),
    ]

    picture = Image(io.BytesIO(case.picture()), _WIDTH, _WIDTH, kind="proportional")
    story += [_heading("The lesion as it was read"), picture, Spacer(0, 4)]
    key = wording.PICTURE_KEY if case.brain else "MNI152 template; the patient's left is on the left."
    story.append(_text(f"{wording.lesion_facts(prediction)} {key}"))
    if regions := case.regions:
        story.append(
            _text("Regions hit: " + "; ".join(f"{region.name} ({region.total:.1f} mL)" for region in regions) + ".")
        )

    story.append(_heading("Warnings"))
    story += [_text(f"• {warning.detail}", spaceAfter=2) for warning in prediction.warnings] or [_text("None.")]
    about = [
        ("Name", f"{model.name} ({wording.METHOD_LABELS[model.method]})"),
        ("ID", f"{model.id}, stored {wording.moment(model.created_at)}"),
        ("Trained on", model.description or "not described"),
        ("Validation", wording.track_record(model)),
    ]
    story += [_heading("Model"), _facts(about), _heading("Intended use"), _text(wording.INTENDED_USE, spaceAfter=10)]
    return [*story, _text(f"Preliminary. Prediction {prediction.id}. Software {__version__}.", 7.5, colour=_MUTED)]


def chart_page(case: Case) -> bytes:
    output = io.BytesIO()
    margins = dict.fromkeys(("leftMargin", "rightMargin", "topMargin", "bottomMargin"), _MARGIN)
    document = SimpleDocTemplate(output, pagesize=A4, title="Predicted Aphasia Quotient", author="", **margins)
    with _drawing:
        # Long texts make the print smaller, so that no warning can fall onto a second page.
        document.build([KeepInFrame(_WIDTH, document.height - 12, _story(case), mode="shrink")])
    return output.getvalue()
