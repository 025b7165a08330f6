"""Which messages get a CameraInfo: the driver's own, as long as there is one for each image, and otherwise the images.

A driver's CameraInfo is a few hundred bytes, so it costs little and arrives where a large image is lost. Its stamps
are used once one has been an image's too. The images can be spared only while every image that is seen has one.
"""

from __future__ import annotations

from collections import OrderedDict
from typing import Any

_PAIRS_BEFORE_SAMPLING = 10  # in a row. A driver that skips CameraInfos at a steady pace never gets that far
_LONE_BEFORE_DOUBT = 30  # images in a row without a CameraInfo; fewer may be a CameraInfo's own loss or a slow pace
_LATEST_INFO_S = 0.5  # after its image, which is as long as a consumer's queue of 15 waits at 30 Hz
# The driver's CameraInfo has stopped once both of these have passed. Less is ordinary jitter.
_MISSED_PERIODS = 3
_SHORTEST_PAUSE_S = 0.2
_BLIND_AFTER_S = 2.0  # if no whole image comes in this time, the size that the driver states is all there is to go by
_REMEMBERED_STAMPS = 256  # a second of them from a fast camera


class Stamps:
    """Stamps are in nanoseconds, and 0 is none. `now_s` is any steady clock's."""

    def __init__(self) -> None:
        self._infos: OrderedDict[int, bool] = OrderedDict()  # stamp -> whether it got a CameraInfo
        self._lone_images: OrderedDict[int, float] = OrderedDict()  # stamp -> when it came
        self._pairs = self._images_since_pair = 0
        self._trusted = False
        self._layout: object = None
        self._unseen_since_s: float | None = None  # no image has shown the size since the layout changed
        self._info_stamp = 0
        self._info_s = self._info_period_s = 0.0
        self._image_seen = False

    @property
    def keeps_pace(self) -> bool:
        """An image now and then will do."""
        return self._pairs >= _PAIRS_BEFORE_SAMPLING

    def is_blind(self, now_s: float) -> bool:
        return self._unseen_since_s is not None and now_s - self._unseen_since_s > _BLIND_AFTER_S

    def on_image(self, stamp: int, now_s: float) -> bool:
        """Whether to publish a CameraInfo with this stamp."""
        self._unseen_since_s = None
        self._image_seen = True
        if stamp in self._infos:
            if self._lone_images:  # an earlier image was passed over
                self._lone_images.clear()
                self._pairs = 0
            self._paired()
            return not self._infos.pop(stamp)
        _remember(self._lone_images, stamp, now_s)
        self._images_since_pair += 1
        self._trusted &= self._images_since_pair < _LONE_BEFORE_DOUBT
        return True

    def on_info(self, stamp: int, layout: object, now_s: float) -> bool:
        """Likewise. `layout` is all that the driver says about the images' size: a change has to be seen in one."""
        if layout != self._layout:
            # A driver whose CameraInfo never matched its images does not get the benefit of the doubt.
            doubted = self._image_seen and not self._trusted
            self._unseen_since_s = None if doubted else now_s
            self._layout = layout
            self._pairs = 0
            self._trusted = False
        if stamp in (0, self._info_stamp):
            return False
        self._info_stamp = stamp
        self._info_period_s = now_s - self._info_s
        self._info_s = now_s
        if stamp in self._lone_images:
            while self._lone_images.popitem(last=False)[0] != stamp:
                self._pairs = 0  # an earlier image was passed over
            self._paired()
            return False
        publish = self._trusted or self.is_blind(now_s)
        _remember(self._infos, stamp, publish)
        return publish

    def look(self, now_s: float) -> None:
        """Call it a few times a second, to notice what has not come."""
        while self._lone_images and now_s - next(iter(self._lone_images.values())) > _LATEST_INFO_S:
            self._lone_images.popitem(last=False)
            self._pairs = 0
        if now_s - self._info_s > max(_MISSED_PERIODS * self._info_period_s, _SHORTEST_PAUSE_S):
            self._pairs = 0

    def _paired(self) -> None:
        self._pairs += 1
        self._trusted = True
        self._images_since_pair = 0
        self._unseen_since_s = None


def _remember(recent: OrderedDict[int, Any], stamp: int, value: object) -> None:
    recent[stamp] = value
    if len(recent) > _REMEMBERED_STAMPS:
        recent.popitem(last=False)
