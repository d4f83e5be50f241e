#!/usr/bin/env bash
# Usage: image.sh build demo|test, or image.sh run demo|test [FOLDER to mount at /output].
# Uses Docker if its engine runs. Otherwise it needs root, buildah and debootstrap, and no registry.
set -euo pipefail
action=$1 image=tvflow-$2
output=${3:+$(mkdir -p "$3" && cd "$3" && pwd)}
cd "$(dirname "$0")/.."

if docker info >/dev/null 2>&1; then
    build() { docker build -f "$1" -t "$2" .; }
    run() { docker run --rm --shm-size 1g ${output:+-v "$output:/output" --user "$(id -u)"} "$image"; }
else
    if [ "$(id -u)" != 0 ] || ! command -v buildah >/dev/null || ! command -v debootstrap >/dev/null; then
        echo "This needs a Docker engine, or else root and: apt-get install buildah debootstrap" >&2
        exit 1
    fi
    export STORAGE_DRIVER=${STORAGE_DRIVER:-vfs} BUILDAH_ISOLATION=chroot

    make_base() {
        local container root
        container=$(buildah from scratch)
        root=$(buildah mount "$container")
        debootstrap --variant=minbase trixie "$root"
        # Trust what the host trusts, such as a site's proxy.
        mkdir -p "$root/usr/local/share/ca-certificates"
        cp /usr/local/share/ca-certificates/*.crt "$root/usr/local/share/ca-certificates" 2>/dev/null || true
        buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin "$container"
        buildah commit --quiet --rm "$container" tvflow-base
    }

    build() {
        buildah inspect --type image tvflow-base >/dev/null 2>&1 || make_base
        buildah bud --pull-never --build-arg "BASE=$3" -f "$1" -t "$2" .
    }

    run() {
        local command
        container=$(buildah from --pull-never "$image")
        trap 'buildah rm "$container" >/dev/null' EXIT
        mapfile -t command < <(buildah inspect --type image \
            --format '{{range .OCIv1.Config.Cmd}}{{println .}}{{end}}' "$image" | grep .)
        [ -z "$output" ] || chown 1000 "$output"
        buildah run ${output:+-v "$output:/output"} "$container" -- "${command[@]}"
    }
fi

if [ "$action" = run ]; then
    run
else
    build containers/Dockerfile tvflow-demo localhost/tvflow-base
    [ "$image" = tvflow-demo ] || build containers/Dockerfile.test tvflow-test localhost/tvflow-demo
fi
