#!/usr/bin/env bash
# Runs an asmr command as a Ray job, with this checkout as its working directory:
#
#   export RAY_API_SERVER_ADDRESS=http://HEAD:8265 ASMR_CACHE=/shared/asmr-cache
#   cluster/submit.sh sweep tune_configs/smoke.yaml -o /shared/smoke
#
# Ray reads the cluster's token from RAY_AUTH_TOKEN_PATH or ~/.ray/auth_token, so it is on no command line.
set -euo pipefail
: "${RAY_API_SERVER_ADDRESS:?set it to the address of the Ray dashboard}"
: "${ASMR_CACHE:?set it to a folder that all nodes share}"
cd "$(dirname "$0")/.."

exec ray job submit --address "$RAY_API_SERVER_ADDRESS" --working-dir . --runtime-env cluster/runtime_env.yaml \
    -- env ASMR_CACHE="$ASMR_CACHE" python -m asmr "$@"
