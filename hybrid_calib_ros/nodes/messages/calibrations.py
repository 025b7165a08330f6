"""Calibrations as messages."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from sensor_msgs.msg import CameraInfo, RegionOfInterest

from hybrid_calib_ros.action import Calibrate
from hybrid_calib_ros.basics.arrays import ImageSize
from hybrid_calib_ros.formats.camera_info import CameraInfoData, rig_camera_infos
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.msg import LookupTable, ModelScore
from hybrid_calib_ros.msg import Reason as ReasonMessage
from hybrid_calib_ros.readout import WHOLE_FRAME, Readout
from hybrid_calib_ros.records.camera import CalibrationRecord, Reason
from hybrid_calib_ros.records.rig import Result, as_rig


@lru_cache(maxsize=4)  # finding P takes a search
def camera_infos(record: Result) -> tuple[CameraInfoData, ...]:
    """In the order of its cameras."""
    return tuple(rig_camera_infos(as_rig(record)).values())


def camera_info_message(info: CameraInfoData, readout: Readout = WHOLE_FRAME) -> CameraInfo:
    """K and P stay at full resolution. Consumers apply `readout`, which the binning and ROI fields carry."""
    info = info.for_readout(readout)
    width, height = info.image_size
    message = CameraInfo(width=width, height=height, distortion_model=info.distortion_model)
    message.d, message.k, message.r, message.p = (np.ravel(part).tolist() for part in (info.d, info.k, info.r, info.p))
    if readout != WHOLE_FRAME:
        message.binning_x, message.binning_y = readout.binning
        x, y, width, height = readout.roi
        message.roi = RegionOfInterest(x_offset=x, y_offset=y, width=width, height=height, do_rectify=width > 0)
    return message


@lru_cache(maxsize=32)
def fitted_camera_info(info: CameraInfoData, full_size: ImageSize, readout: Readout) -> CameraInfo:
    """For images that were resized to `full_size`, or that `readout` gives. The message is shared: do not change it."""
    return camera_info_message(info.scaled(full_size), readout)


def readout_of(message: CameraInfo) -> Readout:
    roi = message.roi
    window = (roi.x_offset, roi.y_offset, roi.width, roi.height)
    whole = window in ((0, 0, 0, 0), (0, 0, message.width, message.height))
    return Readout((max(message.binning_x, 1), max(message.binning_y, 1)), (0, 0, 0, 0) if whole else window)


def table_message(record: CalibrationRecord, image_size: ImageSize | None = None) -> LookupTable:
    """The grid is laid over the image whatever its size, so for resized images only `image_size` changes."""
    table = record.generic
    fields = GenericModel(image_size or record.image_size, table.control_points, table.coverage).message_fields()
    return LookupTable(calibration_id=record.id, camera_name=record.camera_name, **fields)


def reason_messages(reasons: Iterable[Reason]) -> list[ReasonMessage]:
    return [ReasonMessage(**vars(reason)) for reason in reasons]


def fill_result(result: Calibrate.Result, record: CalibrationRecord) -> None:
    result.id = record.id
    result.verdict = record.verdict.level
    result.view_count = len(record.poses)
    result.camera_info = camera_info_message(camera_infos(record)[0])
    result.table = table_message(record)
    result.rms_px = float(record.rms_px)
    result.uncertainty_px = float(record.expected_error_px)
    result.reasons = reason_messages(record.verdict.reasons)
    result.dropped = [f"{dropped.view}: {dropped.reason}" for dropped in record.dropped]
    result.models = [_score_message(record, name) for name in record.scores]


def _score_message(record: CalibrationRecord, name: str) -> ModelScore:
    score, parameters = record.scores[name], record.models[name].named_parameters  # type: ignore[attr-defined]
    return ModelScore(
        name=name,
        parameter_names=list(parameters),
        parameters=[float(value) for value in parameters.values()],
        rms_px=float(score.rms_px),
        rms_to_generic_px=float(score.rms_to_generic_px),
        max_to_generic_px=float(score.max_to_generic_px),
        invertible=bool(score.invertible),
    )
