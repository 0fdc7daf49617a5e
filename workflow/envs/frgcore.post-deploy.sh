#!/usr/bin/env bash
# Links the frgcore that plans the jobs into the environment, so that the two are always the same release.
set -euo pipefail
ln -sfn "$FRGCORE_PACKAGE" "$(python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/frgcore"
