"""Prepares a scan for a person to outline: its best series, each series without the face, and what was found."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from app.errors import AqError, InvalidInput, TooLarge
from app.scans import choosing, identity
from app.scans.placing import place
from app.scans.proposing import look_for_lesion
from app.scans.reading import Source, chosen_source, list_sources, read_pair
from app.scans.tasks import Findings, NormalisationTask, Outlined, OutlineTask, out_of_memory
from app.schemas.scans import ScanSeries
from app.uploads.archives import opening_members
from app.uploads.members import Upload

_MOST_KEPT = 8


@dataclass(frozen=True)
class _Examined:
    """What remains of a series once it has been looked at. Its pixels are let go, since the next one needs the room."""

    findings: Findings
    image: bytes
    to_scan: np.ndarray


def outline(task: OutlineTask, on_step: Callable[[str], object]) -> Outlined:
    on_step("reading")
    if task.lesion:
        return _with_its_outline(task, task.lesion, on_step)
    with opening_members(task.scan[0].path.parent) as open_member:
        return _best_of(list_sources(task.scan, open_member, task.limits, to_show_a_lesion=True), task, on_step)


def _with_its_outline(task: OutlineTask, lesion: Upload, on_step: Callable[[str], object]) -> Outlined:
    to_read = NormalisationTask(task.scan, lesion, task.series, task.segment, task.limits)
    pair = read_pair(to_read, to_show_a_lesion=True)
    on_step("aligning")
    placed = place(pair.source, pair.head, pair.mask)
    findings = replace(look_for_lesion(placed, task.contrast, None, pair.mask), warnings=pair.warnings)
    patient_id = identity.patient_id_among(_people_in([pair.source]))
    return Outlined(findings, [_listed(pair.source, True, None)], {pair.source.place: placed.faceless()}, patient_id)


def _best_of(sources: list[Source], task: OutlineTask, on_step: Callable[[str], object]) -> Outlined:
    people = _people_in(sources)
    if task.pacs_patient:
        identity.require_one_in_study({task.pacs_patient, *people})

    def examine(candidate: choosing.Candidate) -> _Examined:
        on_step("aligning")
        source = sources[candidate.place - 1]
        try:
            placed = place(source, source.head())
            on_step("proposing")
            findings = look_for_lesion(placed, task.contrast, task.weights, None)
            return _Examined(findings, placed.faceless(), placed.to_scan)
        except MemoryError:
            raise out_of_memory(task.limits) from None

    candidates = [_as_candidate(source) for source in sources]
    named = chosen_source(sources, task.series) if task.series else None
    wanted = [_as_candidate(named)] if named else candidates
    choice = choosing.choose(wanted, examine, lambda examined: examined.findings.is_of_use)

    chosen, examined = choice.candidate, choice.result
    images = {chosen.place: examined.image} if chosen and examined else {}
    for candidate in choosing.best_first(candidates)[:_MOST_KEPT]:
        if candidate.place not in images and candidate.place not in choice.refusals and len(images) < _MOST_KEPT:
            with suppress(InvalidInput, TooLarge, MemoryError):
                images[candidate.place] = _image_of(sources[candidate.place - 1], examined)
    listed = [
        _listed(source, bool(chosen and chosen.place == source.place), choice.refusals.get(source.place))
        for source in sources
        if source.place in images or (not chosen and source.place in choice.refusals)
    ]
    outlined = Outlined(examined.findings if examined else choice.first_refusal, listed, images)
    notices = choosing.other_studies(candidates, chosen) if chosen else []
    return replace(outlined, patient_id=identity.patient_id_among(people), notices=notices)


def _image_of(source: Source, chosen: _Examined | None) -> bytes:
    """Another series without its face, so that it can be picked after the upload is deleted."""
    return place(source, source.head(), likely_pose=chosen.to_scan if chosen else None).faceless()


def _people_in(sources: list[Source]) -> set[identity.Person]:
    return {person for source in sources if source.series for person in source.series.people}


def _as_candidate(source: Source) -> choosing.Candidate:
    return source.series.as_candidate(source.place) if source.series else choosing.Candidate(source.place)


def _listed(source: Source, is_chosen: bool, refusal: AqError | None) -> ScanSeries:
    listed = ScanSeries(place=source.place, chosen=is_chosen, problem=refusal.detail if refusal else None)
    if series := source.series:
        listed.uid, listed.number, listed.description = series.uid, series.number, series.description
        listed.contrast, listed.n_slices, listed.study_date = series.contrast, len(series.frames), series.study_date
    return listed
