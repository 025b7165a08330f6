# How the publishers that were started for one camera agree on the one that serves it. On publisher/claims, each second.
# The first difference decides: locked, then not spare, then serving, then the lowest id.

string id         # Of the process. An older one has a lower id.
string camera_name
bool locked
bool spare        # It serves only while there is no other.
bool serving
bool hand_over    # It asks the one that serves, unless that is locked, to give each live calibration to the driver.
bool leaving      # Its last message.
