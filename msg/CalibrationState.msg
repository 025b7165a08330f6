# What the calibration node is doing, and how its last Calibrate goal ended. Capture shows it and acts on it.

string stage        # Of the Calibrate goal that is running, in a few words. Empty while none is.
float64 fraction    # Of that goal, from 0 to 1.

# The fields below are of the last goal that ended. All are empty before the first.
string capture_id   # The capture whose views it took. Empty if it brought its own.
uint32 view_count   # How many views it took [views].
string id           # Of the result, as in the lookup table. Empty if the views gave none.
string verdict      # good, weak or failed. Empty if the goal did not come that far.
Reason[] reasons    # Behind the verdict, each with advice.
string decision     # As in the action's result, or else no_result, locked, rolled_back, unavailable or aborted.
bool live           # The publisher has this result now. It turns false with a rollback.
string report       # The path of report.html, on the calibration node's machine. Empty if there is none.

bool wants_views    # More views could cure what is wrong, so capture goes on.
bool done           # The capture needs no more views, and ends once none comes. With neither, it waits as it is.

string[] summary    # For people, in a few short lines: the verdict, what is live, the report, the driver's values.
string next_step    # The one thing to do next.
