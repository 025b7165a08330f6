"""Words by which the publisher's answers can be told apart, since its services have no field for that."""

LOCKED = "the publisher is locked: restart it with locked:=false to change the calibration"
STALE_COPY = "a copy of the withdrawn calibration may remain"
