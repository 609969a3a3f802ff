#!/usr/bin/env bash
# Has a release write stored/ and recorded/. With influxd and mosquitto on the PATH, from
# the repository's root:
#
#   mkdir ../release && git archive 91091bc | tar -x -C ../release
#   tests/release/write_fixtures.sh ../release
#
# Run it only to add a fixture: one that fails today shows a fault of today's code.
set -euo pipefail
release=$(cd "${1:?Name a checkout of the release.}" && pwd -P)
root=$(cd "$(dirname "$0")/../.." && pwd -P)

export PYTHONPATH=$release:$release/services:$release/edge:$root
export LOGNAME=olga # the gateway's journal names the local user
exec "${PYTHON:-$root/.venv/bin/python}" -P -m tests.release.write_fixtures "$release"
