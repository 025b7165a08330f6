"""The refusals that asking again cannot cure. An answer of SetCalibration has only its words to tell them by."""

LOCKED = "the publisher is locked: restart it with locked:=false to change the calibration"
ROLLED_BACK = "a calibration from these views was rolled back; only force makes one live again"
FAILED = "has the verdict failed; only force makes it live"


def is_final_refusal(message: str) -> bool:
    return message.endswith((LOCKED, ROLLED_BACK, FAILED))
