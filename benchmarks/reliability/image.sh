#!/usr/bin/env bash
# Checks the compose file against its schema, then builds the image and serves from it on loopback:
#     benchmarks/reliability/image.sh [BASE]
# It needs buildah and check-jsonschema, but no Docker engine. With no registry either, BASE can be
# made by `debootstrap --include=python3-venv,libpython3-dev,ca-certificates`.
set -euo pipefail
cd "$(dirname "$0")/../.."

check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml
buildah build --format docker ${1:+--build-arg "BASE=$1"} --tag localhost/orthoplex .
container=$(buildah from --pull-never localhost/orthoplex)
trap 'buildah rm "$container"' EXIT

buildah run "$container" -- sh -ec '
    test "$(id -u)" -ne 0
    python3 -c "import psycopg"
    export ORTHOPLEX_HOST=127.0.0.1 ORTHOPLEX_PORT=17373 ORTHOPLEX_API_KEY=key
    orthoplex serve --demo --workers 2 & server=$!
    trap "kill $server 2>/dev/null || true" EXIT
    until python3 -m orthoplex.server.probe 2>/dev/null; do kill -0 $server; sleep 1; done
    orthoplex query --url http://127.0.0.1:17373 --collection demo --id json.dumps | grep json.dump
    orthoplex backup demo.backup
    kill $server
    wait $server
'
echo "The image serves."
