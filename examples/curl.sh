#!/bin/sh
# Two users and one eavesdropper; the service picks two of three antennas. Usage: curl.sh [URL]
curl --silent --show-error --fail-with-body "${1:-http://127.0.0.1:8000}/v1/solve" \
  --noproxy "127.0.0.1,localhost,::1,${no_proxy:-$NO_PROXY}" \
  --header "Authorization: Bearer $BEAMPICK_API_KEY" --data @- <<'JSON'
{
  "user_channels": {
    "re": [[1.1e-6, -3e-7, 8e-7], [2e-7, 9e-7, -5e-7]],
    "im": [[4e-7, 1e-6, -2e-7], [-1e-6, 1e-7, 6e-7]]
  },
  "eavesdropper_channels": {"re": [[3e-7, -4e-7, 1e-6]], "im": [[2e-7, 5e-7, -7e-7]]},
  "rf_chains": 2,
  "power_dbm": 10,
  "noise_dbm": -120
}
JSON
