"""Pairing by name. What is left of a name without the camera's own words tells the instant."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources.base import natural_order
from hybrid_calib_ros.formats.rig_inputs.by_stamp import never_meet, pair_by_stamp, stamps_in
from hybrid_calib_ros.formats.rig_inputs.pairing import Pairing, examples, printable
from hybrid_calib_ros.formats.rig_inputs.words import Word, stem_of, values_of, without, words_of

Texts = Mapping[str, Mapping[str, str]]  # by camera and then by image, the part of its name that may tell the instant
_Mark = tuple[int | None, str]  # a word anywhere in a name, or a number at its place

SYNC = "sync"  # iai_kinect2 marks its pairs so, and numbers each camera's own images alike
_USUAL_SHARE = 0.8  # of a camera's names; a few may be of stray files
_BEYOND_CHANCE = 3  # instants


def pair_by_name(names: Mapping[str, Sequence[str]]) -> Pairing:
    """From each camera's names for its images or views. Raises InputError if they leave a camera apart."""
    return pair_texts({camera: {name: stem_of(name) for name in own} for camera, own in names.items()})


def pair_texts(texts: Texts) -> Pairing:
    """By the stamps in the names, if that pairs more than the names themselves."""
    named = _by_words(texts)
    stamps = {camera: found for camera, own in texts.items() if (found := stamps_in(list(own)))}
    if len(stamps) == len(texts):
        timed = pair_by_stamp(stamps, "by the stamps in their names")
        if not named.apart() and len(named.shared) >= len(timed.shared):
            firsts = {instant: next(iter(images.items())) for instant, images in named.instants.items()}
            return replace(named, times_s={instant: stamps[camera][name] for instant, (camera, name) in firsts.items()})
        if apart := timed.apart():
            raise never_meet(stamps, apart)
        return timed
    if apart := named.apart():
        first, other = next(iter(texts)), apart[0]
        raise InputError(
            f"no name pairs {', '.join(apart)} with {first}: {first} has {examples(list(texts[first]))} and {other} "
            f"has {examples(list(texts[other]))}. Images are never paired by their order, since one missing image "
            "would shift all others: give those of one instant the same number"
        )
    return named


def _by_words(texts: Texts) -> Pairing:
    """As little as possible is taken out of the names."""
    least, found = min(_BEYOND_CHANCE, *map(len, texts.values())), []
    for rests in _rests(texts):
        pairing = _by_equal_words(rests)
        if not pairing.apart(least):
            return pairing
        found.append(pairing)
    return min(found, key=lambda pairing: len(pairing.apart()))


def _rests(texts: Texts) -> Iterator[Texts]:
    yield texts
    yield _without_own_words(texts, numbers=False)
    if min(map(len, texts.values())) > 1:  # in a single name, any number might be the camera's
        yield _without_own_words(texts, numbers=True)


def _without_own_words(texts: Texts, *, numbers: bool) -> Texts:
    """Without what is usual in one camera's names, but not in every camera's."""

    def marked(text: str) -> Iterator[tuple[_Mark, Word]]:
        for place, word in enumerate(words := words_of(text)):
            places = (None,) if not word.is_number else (place, place - len(words)) if numbers else ()
            yield from (((each, word.value), word) for each in places)

    usual = {}
    for camera, own in texts.items():
        counts = Counter(mark for text in own.values() for mark in dict(marked(text)))
        usual[camera] = {mark for mark, count in counts.items() if count >= _USUAL_SHARE * len(own)}
    common = set.intersection(*usual.values())
    return {
        camera: {
            name: without(text, {word for mark, word in marked(text) if mark in usual[camera] and mark not in common})
            for name, text in own.items()
        }
        for camera, own in texts.items()
    }


def _by_equal_words(texts: Texts) -> Pairing:
    keys = {camera: {name: values_of(text) for name, text in own.items()} for camera, own in texts.items()}
    only_marked = all(sum(SYNC in key for key in own.values()) > 0 for own in keys.values())
    titles: dict[tuple[str, ...], str] = {}
    instants: dict[str, dict[str, str]] = {}
    for camera, own in keys.items():
        for name, key in own.items():
            title = without(texts[camera][name], ()) or "image"
            if only_marked and SYNC not in key:
                key, title = (*key, "", camera), title if camera in title else f"{title} ({camera})"
            images = instants.setdefault(titles.setdefault(key, title), {})
            if camera in images:
                raise InputError(
                    f"{printable(images[camera])} and {printable(name)} both name the same instant of {camera}, so "
                    "which of them has a partner is ambiguous: remove or rename one"
                )
            images[camera] = name
    ordered = {instant: instants[instant] for instant in sorted(instants, key=natural_order)}
    unmarked = only_marked and any(SYNC not in key for key in titles)
    notes = (f"only the names with '{SYNC}' are paired, since the others' numbers mean nothing to another camera",)
    return Pairing("by name", tuple(texts), ordered, notes=notes * unmarked)
