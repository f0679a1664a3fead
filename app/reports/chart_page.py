"""A prediction as one PDF page for the patient's chart."""

import io
import threading
import unicodedata
from datetime import tzinfo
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
from app.clinical.severity import BANDS, NON_APHASIC
from app.reports import slices, wording
from app.reports.case import Case
from app.schemas.predictions import Prediction

_MARGIN = 42
_WIDTH = A4[0] - 2 * _MARGIN - 12
_REGULAR, _BOLD = "DejaVuSans", "DejaVuSans-Bold"
_INK, _MUTED, _ACCENT = (HexColor(colour) for colour in ("#17212b", "#4a5866", "#0b4f8a"))
_BAND_FILLS = [HexColor(colour) for colour in ("#b4c2d0", "#c9d4df", "#dde5ec", "#f0f4f7")]
_RANGE_FILLS = [HexColor(colour) for colour in ("#cfe0f0", "#6f9fcb", "#0b4f8a")]
_DOUBT_FILL = HexColor("#fdecea")
_REGIONS = 6
_drawing = threading.Lock()  # reportlab's fonts keep state


@cache
def _glyphs() -> set[int]:
    fonts = [TTFont(name, slices.font_file(name)) for name in (_REGULAR, _BOLD)]
    for font in fonts:
        pdfmetrics.registerFont(font)
    return set.intersection(*(set(font.face.charToGlyph) for font in fonts))


def _text(text: str, size: float = 9, bold: bool = False, colour: Any = _INK, **style: Any) -> Paragraph:
    """Makes a paragraph of plain text.

    A character that can't be drawn faithfully is spelt as its code point, since two patients' references must never
    look alike.
    """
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
    return [Table([[_text(text, 10, True, ink)]], [_WIDTH], style=style, hAlign="LEFT"), Spacer(0, 8)]


def _facts(rows: list[tuple[str, str]]) -> Table:
    style = [
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        *((f"{side}PADDING", (0, 0), (-1, -1), 1) for side in ("LEFT", "TOP", "BOTTOM")),
    ]
    return Table(
        [[_text(name, colour=_MUTED), _text(value)] for name, value in rows],
        [95, _WIDTH - 95],
        style=style,
        hAlign="LEFT",
    )


def _scale(prediction: Prediction) -> Drawing:
    drawing = Drawing(_WIDTH, 128)

    def x(score: float) -> float:
        return 14 + (_WIDTH - 28) * score / 100

    def label(score: float, y: float, text: str, font: str = _REGULAR, anchor: str = "middle", size: float = 9) -> None:
        drawing.add(String(x(score), y, text, fontName=font, fontSize=size, fillColor=_INK, textAnchor=anchor))

    def box(low: float, high: float, y: float, height: float, fill: Any, stroke: Any = None) -> None:
        drawing.add(Rect(x(low), y, x(high) - x(low), height, fillColor=fill, strokeColor=stroke, strokeWidth=0.5))

    for (name, chance), fill in zip(prediction.category_probabilities.items(), _BAND_FILLS, strict=True):
        low, high = BANDS[name]
        box(low, high, 48, 18, fill, _MUTED)
        label((low + high) / 2, 54, "Mild" if name == "mild" else wording.CATEGORY_LABELS[name])
        high = 100 if name == "mild" else high
        box(low, high, 30, 18, white, _MUTED)
        label((low + high) / 2, 36, f"probability {wording.percent(chance)}")
    box(NON_APHASIC, 100, 48, 18, white, _MUTED)
    label((NON_APHASIC + 100) / 2, 54, "None", size=8)
    for tick in (*(low for low, _ in BANDS.values()), NON_APHASIC, 100):
        label(tick, 19, str(tick))
    outer, aq = prediction.interval, prediction.aq
    for place, interval in enumerate([outer, *reversed(prediction.inner_intervals)]):
        box(interval.lower, interval.upper, 92 - 2 * place, 6 + 4 * place, _RANGE_FILLS[place], _ACCENT)
        box(32 * place, 32 * place + 3, 2, 7, _RANGE_FILLS[place], _ACCENT)
        key = f"{wording.level(interval)} range: {wording.bounds(interval)}"
        label(32 * place + 4, 3, key, anchor="start", size=8)
    for bound, anchor in ((outer.lower, "end"), (outer.upper, "start")):
        drawing.add(Line(x(bound), 86, x(bound), 104, strokeColor=_ACCENT, strokeWidth=2))
        label(bound, 74, str(wording.whole(bound)), anchor=anchor if outer.upper - outer.lower < 7 else "middle")
    diamond = [x(aq) - 7, 95, x(aq), 104, x(aq) + 7, 95, x(aq), 86]
    drawing.add(Polygon(diamond, fillColor=white, strokeColor=_INK, strokeWidth=2))
    label(aq, 110, str(wording.whole(aq)), _BOLD)
    return drawing


def _result(case: Case) -> list[Any]:
    prediction, interval = case.prediction, case.prediction.interval
    if reason := wording.why_not_applicable(prediction):
        return [Spacer(0, 10), *_banner(reason, _INK, _DOUBT_FILL)]
    doubt, is_off = wording.doubt(prediction), bool(case.site_check and case.site_check.is_off)
    return [
        *([Spacer(0, 10), *_banner(doubt, _INK, _DOUBT_FILL)] if doubt else [Spacer(0, 10)]),
        _text(
            f"Predicted AQ {wording.whole(prediction.aq)}, {wording.level(interval)} range {wording.bounds(interval)}",
            15,
            True,
        ),
        _text(f"{wording.categories(prediction)}.", 12),
        _scale(prediction),
        Spacer(0, 6),
        _text(f"{wording.of_ten_people(prediction)} {wording.lesion_only(prediction) or ''}", 10, spaceAfter=3),
        _text(wording.stage(case.model.stage), 10, spaceAfter=3),
        _text(wording.at_this_site(case.model, case.site_check, prediction), 10, is_off),
    ]


def _lesion(case: Case) -> list[Any]:
    picture = Image(io.BytesIO(case.picture()), _WIDTH, _WIDTH, kind="proportional", hAlign="LEFT")
    key = f"{wording.OWN_BRAIN if case.brain else 'On the MNI152 template.'} {wording.LEFT_IS_LEFT}"
    story = [_heading("The lesion as it was read"), picture, Spacer(0, 4)]
    origin = f"Outline: {wording.OUTLINES[outline].lower()}." if (outline := case.prediction.outline) else ""
    story.append(_text(f"{wording.lesion_facts(case.prediction)} {origin} {key}", spaceAfter=3))
    for atlas, regions in case.regions.items():
        named = [f"{region.name}, {wording.percent(region.share)}" for region in regions[:_REGIONS]]
        more = [f"and {len(regions) - _REGIONS} more"] if regions[_REGIONS:] else []
        story.append(_text(f"{atlas}, with the share that is hit: {'; '.join(named + more) or 'none'}."))
    return story


def _shows_its_day(prediction: Prediction) -> bool:
    """A default day is in UTC, and could contradict the local time that stands beside it."""
    return prediction.assessed_on_given or prediction.day != prediction.created_at.date()


def _story(case: Case, zone: tzinfo, hospital: str | None) -> list[Any]:
    prediction, model = case.prediction, case.model
    story: list[Any] = [_text(hospital, 11, True, _MUTED)] if hospital else []
    story.append(_text("Predicted Aphasia Quotient", 17, True, spaceAfter=8))
    if model.synthetic:
        story += _banner(wording.SYNTHETIC.upper(), white, HexColor("#8a1538"))
    if replaced := wording.replaced(prediction):
        story += _banner(replaced, _INK, _DOUBT_FILL)
    facts = [
        ("Patient reference", prediction.patient_ref or "none given"),
        *([("Visit", wording.day(prediction.day))] if _shows_its_day(prediction) else []),
        ("Predicted", wording.moment(prediction.created_at, zone)),
    ]
    if prediction.days_since_stroke is not None:
        facts.append(("Scan", f"day {prediction.days_since_stroke:g} after the stroke"))
    if prediction.covariates:
        facts.append(("Also used", wording.covariates(prediction, model)))
    if outcome := prediction.outcome:
        facts.append(
            ("Measured AQ", f"{wording.outcome(outcome)}; recorded {wording.moment(outcome.recorded_at, zone)}")
        )
    story.append(_facts(facts))
    story += _result(case) + _lesion(case)
    shown = prediction.warnings if prediction.applicable else filter(wording.needs_no_number, prediction.warnings)
    warnings = [f"• {warning.level.capitalize()}: {warning.detail}" for warning in shown]
    story += [_heading("Warnings"), *(_text(warning, spaceAfter=2) for warning in warnings or ["None."])]
    about = [
        ("Name", f"{model.name} ({wording.method_label(model.method, model)})"),
        ("ID", f"{model.id}, stored {wording.moment(model.created_at, zone)}"),
        ("Trained on", model.description or "not described"),
        ("Track record", wording.track_record(model, prediction.optional_used)),
    ]
    story += [_heading("Model"), _facts(about), _heading("Intended use"), _text(wording.INTENDED_USE, spaceAfter=10)]
    story += [Spacer(0, 14), _text(f"Checked by {'_' * 28}  Signature {'_' * 24}  Date {'_' * 14}", spaceAfter=10)]
    return [*story, _text(f"Preliminary. Prediction {prediction.id}. Software {__version__}.", 7.5, colour=_MUTED)]


def chart_page(case: Case, zone: tzinfo, hospital: str | None = None) -> bytes:
    output = io.BytesIO()
    margins = dict.fromkeys(("leftMargin", "rightMargin", "topMargin", "bottomMargin"), _MARGIN)
    document = SimpleDocTemplate(output, pagesize=A4, title="Predicted Aphasia Quotient", author="", **margins)
    with _drawing:
        # Long texts make the print smaller, so that no warning can fall onto a second page.
        document.build([KeepInFrame(_WIDTH, document.height - 12, _story(case, zone, hospital), mode="shrink")])
    return output.getvalue()
