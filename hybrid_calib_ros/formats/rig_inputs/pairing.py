"""Which images of a rig's cameras were taken at the same instant, and how to say so."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

_MOST_EXAMPLES = 3


@dataclass(frozen=True, eq=False)
class Pairing:
    """`instants` holds every image once: by the instant's name and then the camera's, the image's own name.

    `times_s` are the instants' stamps, if they have any. `gap_s` is the usual time between one instant's stamps.
    """

    method: str  # completes "paired ..."
    cameras: Sequence[str]
    instants: Mapping[str, Mapping[str, str]]
    times_s: Mapping[str, float] = field(default_factory=dict)
    gap_s: float = 0.0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def shared(self) -> list[str]:
        """The instants that two or more cameras have."""
        return [instant for instant, images in self.instants.items() if len(images) > 1]

    def instants_of(self, camera: str) -> dict[str, str]:
        """The instant of each of its images."""
        return {images[camera]: instant for instant, images in self.instants.items() if camera in images}

    def apart(self, least: int = 1) -> list[str]:
        """The cameras with no chain to the first in which each link is `least` instants."""
        links = Counter(frozenset(pair) for images in self.instants.values() for pair in combinations(images, 2))
        reached = [self.cameras[0]]
        for camera in reached:
            reached += [
                each for each in self.cameras if each not in reached and links[frozenset((camera, each))] >= least
            ]
        return [camera for camera in self.cameras if camera not in reached]

    def describe(self) -> Iterator[str]:
        shared = self.shared
        example = " with ".join(map(printable, dict.fromkeys(max(self.instants.values(), key=len).values())))
        yield f"paired {len(shared)} instant{'s' * (len(shared) != 1)} {self.method}, such as {example}"
        for camera in self.cameras:
            if alone := [each[camera] for each in self.instants.values() if each.keys() == {camera}]:
                yield f"{len(alone)} of {camera} with no partner: {examples(alone)}"
        yield from self.notes


def printable(name: str) -> str:
    return name if name.isprintable() else repr(name)


def examples(names: Sequence[str]) -> str:
    return ", ".join(map(printable, names[:_MOST_EXAMPLES])) + ", ..." * (len(names) > _MOST_EXAMPLES)
