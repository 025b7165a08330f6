"""Words by which the publisher's answers can be told apart, since its services have no field for that."""

LOCKED = "the publisher is locked: restart it with locked:=false to change the calibration"
ROLLED_BACK = "a calibration from these views was rolled back; only force makes one live again"
STALE_COPY = "a copy of the withdrawn calibration may remain"
