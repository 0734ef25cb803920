"""Ray actors that spread the runs of a follow-up over worker processes."""

import os

# Ray reads these when it is imported, so they are set before any module here can import it.
os.environ.update(
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",  # on Linux too, this is what selects the loopback address
    RAY_USAGE_STATS_ENABLED="0",
    RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:9/",
    RAY_ENABLE_UV_RUN_RUNTIME_ENV="0",
    RAY_AUTH_MODE="token",
    RAY_ENABLE_AUTO_CONNECT="0",  # or a call made after a shutdown would start a bare Ray
)
