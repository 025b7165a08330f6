"""Words by which the publisher's answers can be told apart, since its services have no field for that."""

LOCKED = "the publisher is locked: restart it with locked:=false to change the calibration"
ROLLED_BACK = "a calibration from these views was rolled back; only force makes one live again"
FAILED = "has the verdict failed; only force makes it live"
STALE_COPY = "a copy of the withdrawn calibration may remain"


def is_final_refusal(message: str) -> bool:
    """Asking again cannot cure it."""
    return message.endswith((LOCKED, ROLLED_BACK, FAILED))
