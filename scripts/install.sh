# shellcheck shell=sh
# Sourced by the other scripts: installs the Debian packages that are missing.

RUNTIME="qgis python3-qgis python3-gdal python3-scipy libopenblas0-pthread"

install_missing() {
    missing=""
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing="$missing $package"
    done
    [ -n "$missing" ] || return 0
    if ! command -v apt-get >/dev/null; then
        echo "This script installs with apt, on Debian 12 or 13. Missing:$missing" >&2
        return 1
    fi
    echo "Installing:$missing"
    sudo=""
    [ "$(id -u)" = 0 ] || sudo=sudo
    # One unreachable third-party source fails the update, though Debian's own lists arrive.
    $sudo apt-get update -qq || echo "Some package lists could not be updated; trying with the rest." >&2
    # shellcheck disable=SC2086
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null
}
