"""Which camera took each photograph, where one folder or archive holds those of all.

Each rule picks the words of a path that might name the camera, and holds if the rest then pairs up. Words such as
'left' and 'cam0' count first. A folder or a bare number may as well be an instant's, so there the fewer are cameras.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources.base import natural_order
from hybrid_calib_ros.formats.rig_inputs.by_name import SYNC, Texts, pair_texts
from hybrid_calib_ros.formats.rig_inputs.camera_names import DEPTH_WORDS, tidy_names
from hybrid_calib_ros.formats.rig_inputs.pairing import examples
from hybrid_calib_ros.formats.rig_inputs.words import Word, stem_of, without, words_of

_Rule = Callable[[str, list[Word]], list[Word]]

_CAMERA_WORDS = frozenset(("c", "cam", "camera", "port", "sensor"))
_SIDES = frozenset(("left", "right"))
_STRAY_IMAGES, _STRAY_SHARE = 2, 1 / 3  # so few images beside a much fuller camera are no camera of their own
_LEAST_PAIRED_SHARE = 2 / 3  # for a bare number to count as the camera's; the digits of a date pair some by chance
_CLEARLY_FEWER = 2  # times: cameras than instants, for the number with fewer values to be the camera's
_MOST_NUMBERS = 8


@dataclass(frozen=True)
class Filing:
    """`texts` has each camera's paths, and what is left of them. `trouble` is why they do not pair, if so."""

    texts: Texts
    strays: Sequence[str]
    paired_share: float = 0.0
    trouble: InputError | None = None

    @property
    def images(self) -> int:
        """Of the camera that has the most."""
        return max(map(len, self.texts.values()))

    @property
    def is_likely(self) -> bool:
        """A rig is calibrated from more instants than it has cameras."""
        return self.images >= len(self.texts)


def find_filing(paths: Sequence[str], source: str, known_cameras: int = 0) -> Filing | None:
    """`paths` are relative, with slashes. None if they seem to be one camera's. Raises InputError if unclear.

    A rig of `known_cameras` may be shown a single instant.
    """
    words = {path: words_of(stem_of(path)) for path in paths}
    named = []
    for rule in (_words_and_camera_numbers, _camera_numbers, _sides, _words):
        if filing := _filed(words, rule):
            if filing.is_likely and not filing.trouble:
                return filing
            named.append(filing)
    for filing in named:
        if filing.paired_share >= _LEAST_PAIRED_SHARE and (
            filing.images > _STRAY_IMAGES or len(filing.texts) <= known_cameras
        ):
            return filing
    rules: list[_Rule] = [_file_name, *(partial(_number_at, place) for place in range(-_MOST_NUMBERS, 0))]
    by_folder = _filed(words, _folders)
    unnamed = filter(None, (by_folder, *(_filed(words, rule) for rule in rules)))
    paired = [filing for filing in unnamed if filing.paired_share >= _LEAST_PAIRED_SHARE]
    if any(filing.is_likely or len(filing.texts) <= known_cameras for filing in paired):
        return _with_fewest_cameras(paired, source)
    likely = [filing for filing in (by_folder, *named) if filing and filing.is_likely]
    if likely and likely[0].trouble:
        raise InputError(f"{source}: {likely[0].trouble}")
    return next(iter(likely), None)


def _words(text: str, words: list[Word]) -> list[Word]:
    return [word for word in words if not word.is_number and word.value != SYNC]


def _camera_numbers(text: str, words: list[Word]) -> list[Word]:
    pairs = pairwise(words)
    return [
        each for word, number in pairs if word.value in _CAMERA_WORDS and number.is_number for each in (word, number)
    ]


def _words_and_camera_numbers(text: str, words: list[Word]) -> list[Word]:
    return sorted({*_words(text, words), *_camera_numbers(text, words)}, key=lambda word: word.start)


def _sides(text: str, words: list[Word]) -> list[Word]:
    return [word for word in words if word.value in _SIDES]


def _folders(text: str, words: list[Word]) -> list[Word]:
    return [word for word in words if word.end <= text.rfind("/")]


def _file_name(text: str, words: list[Word]) -> list[Word]:
    return [word for word in words if word.start > text.rfind("/") >= 0]


def _number_at(place: int, text: str, words: list[Word]) -> list[Word]:
    numbers = [word for word in words if word.is_number]
    return [numbers[place]] if len(numbers) >= -place else []


def _filed(words: Mapping[str, list[Word]], rule: _Rule) -> Filing | None:
    groups: dict[tuple[str, ...], dict[str, list[Word]]] = defaultdict(dict)
    for path, own in words.items():
        chosen = rule(stem_of(path), own)
        groups[tuple(word.value for word in chosen)][path] = chosen
    most = max(map(len, groups.values()))
    kept = {label: group for label, group in groups.items() if label and not _is_stray(label, len(group), most)}
    strays = [path for label, group in groups.items() if label not in kept for path in group]
    if not 2 <= len(kept) <= limits.MAX_RIG_CAMERAS or len(groups.get((), ())) >= most:
        return None
    common = set.intersection(*map(set, kept)) - _CAMERA_WORDS
    texts = {
        camera: {path: _rest(stem_of(path), chosen, common) for path, chosen in group.items()}
        for camera, group in zip(tidy_names(list(kept)), kept.values(), strict=True)
    }
    filing = Filing({camera: texts[camera] for camera in sorted(texts, key=natural_order)}, strays)
    try:
        pairing = pair_texts(filing.texts)
    except InputError as error:
        return replace(filing, trouble=error)
    paired = sum(len(pairing.instants[instant]) for instant in pairing.shared)
    return replace(filing, paired_share=paired / sum(map(len, texts.values())))


def _rest(text: str, chosen: list[Word], common: set[str]) -> str:
    """It becomes the instant's name, so a word that all cameras have stays, unless it is a whole folder's name."""
    plain = common - set(text.lower().split("/")[:-1])
    return without(text, (word for word in chosen if word.is_number or word.value not in plain))


def _is_stray(label: Sequence[str], images: int, most: int) -> bool:
    return images <= min(_STRAY_IMAGES, _STRAY_SHARE * most) or not DEPTH_WORDS.isdisjoint(label)


def _with_fewest_cameras(filings: list[Filing], source: str) -> Filing:
    best, *others = sorted(filings, key=lambda filing: len(filing.texts))
    for other in others:
        if _CLEARLY_FEWER * len(best.texts) > len(other.texts) and _groups(other) != _groups(best):
            first, second = (examples(list(next(iter(each.texts.values())))) for each in (best, other))
            raise InputError(
                f"{source}: it is ambiguous which part of a name tells the camera. One camera may have taken "
                f"{first}, or {second}. Write 'cam' before its number, or give each camera's folder as an INPUT"
            )
    return best


def _groups(filing: Filing) -> set[frozenset[str]]:
    return {frozenset(paths) for paths in filing.texts.values()}
