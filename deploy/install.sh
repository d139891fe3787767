#!/bin/sh
# Install, upgrade or remove the service, from a checkout or from a wheelhouse.
set -eu
umask 022

usage="usage: install.sh [--root FOLDER] [remove]

Installs edge-estimator as a systemd service, or upgrades it.
  remove         take the program and the service away; configuration and state stay
  --root FOLDER  a trial: everything goes under this folder, and no service is started"

die() { echo "error: $*" >&2; exit 2; }

root='' action=install
while [ $# -gt 0 ]; do
    case $1 in
        --root)
            [ -d "${2-}" ] || die "--root needs a folder that exists"
            root=$(cd "$2" && pwd -P)
            [ "$root" != / ] || die "--root is for trials; leave it out to install on this machine"
            shift ;;
        remove) action=remove ;;
        -h | --help) echo "$usage"; exit ;;
        *) die "unknown argument $1; see install.sh --help" ;;
    esac
    shift
done

name=edge-estimator
here=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-/usr/bin/python3}
opt=$root/opt/$name etc=$root/etc/$name state=$root/var/lib/$name
unit=$root/etc/systemd/system/$name.service launcher=$root/usr/local/bin/$name

[ "$(id -u)" = 0 ] || die "this needs root; run it with sudo"
[ -n "$root" ] || [ -d /run/systemd/system ] || die "systemd is not running on this machine"

# systemctl, for what needs a running systemd.
live() { [ -n "$root" ] || systemctl "$@"; }

unpack() {
    (cd "$wheelhouse" && sha256sum --check --quiet SHA256SUMS) ||
        die "the wheelhouse is damaged; copy it again"
    mkdir -p "$opt"
    release=$(mktemp -d "$opt/release-XXXXXX")
    chmod 755 "$release"
    # pip runs from its own wheel, since Debian's Python comes without it.
    set -- "$wheelhouse"/wheels/pip-[0-9]*.whl
    "$python" -m venv --without-pip "$release"
    "$release/bin/python" -I "$1/pip" install --isolated --quiet --no-index --no-cache-dir \
        --no-compile "$wheelhouse"/wheels/*.whl ||
        die "cannot install; is there room, and is the wheelhouse for $(uname -m), $("$python" -V)?"
    # The libraries' own tests only take up room.
    find "$release/lib" -type d -name tests -prune -exec rm -rf {} +
    # The service cannot write here, and would otherwise compile at every start.
    "$release/bin/python" -I -m compileall -q -j 0 "$release/lib" || die "cannot install; is there room?"
}

configure() {
    mkdir -p "$root/etc"
    systemd-sysusers ${root:+"--root=$root"} --inline "u $name - \"$name\" /var/lib/$name"
    user=$(awk -F: -v name=$name '$1 == name { print $3 }' "$root/etc/passwd")
    group=$(awk -F: -v name=$name '$1 == name { print $3 }' "$root/etc/group")
    [ -d "$etc" ] || install -d -m 750 -g "$group" "$etc"
    if [ ! -e "$etc/config.toml" ]; then
        install -m 644 "$wheelhouse/config.toml" "$etc/config.toml"
        host=$(uname -n | cut -d . -f 1 | tr -cd 'A-Za-z0-9-')
        sed -i "s/^allowed_hosts = \[\] */allowed_hosts = [\"$host\", \"$host.local\"]  /" "$etc/config.toml"
    fi
    [ -e "$etc/mqtt-password" ] || install -m 600 /dev/null "$etc/mqtt-password"
    # The service's user is handed the password anyway, and needs the file to run `check`.
    chown --no-dereference "$user" "$etc/mqtt-password"
    # storage.path is "state" beside the file by default, so any configuration works unchanged.
    [ -L "$etc/state" ] || [ -e "$etc/state" ] || ln -s "$state" "$etc/state"
}

verify() {
    if ! "$release/bin/python" -I -c 'import edge_estimator.service.daemon' ||
        ! CREDENTIALS_DIRECTORY=$etc "$release/bin/$name" check "$etc/config.toml" >/dev/null; then
        die "the new version cannot run $etc/config.toml; what was installed stays as it is"
    fi
}

activate() {
    [ -e "$unit" ] && first='' || first=yes
    install -D -m 644 "$wheelhouse/$name.service" "$unit"
    mkdir -p "$(dirname "$launcher")"
    rm -f "$launcher"  # it may be a link to another installation
    cat >"$launcher" <<END
#!/bin/sh
export CREDENTIALS_DIRECTORY="\${CREDENTIALS_DIRECTORY:-$etc}"
exec "$opt/current/bin/$name" "\$@"
END
    chmod 755 "$launcher"

    previous=$(readlink "$opt/current" || true) current=$(basename "$release")
    release=''
    sync -f "$opt"  # a power cut must not leave the link pointing at half-written files
    ln -sfn "$current" "$opt/next"
    mv -T "$opt/next" "$opt/current"
    live daemon-reload
    if [ -n "$first" ]; then
        systemctl ${root:+"--root=$root"} --quiet enable $name
    fi
    if [ -n "$first" ] || live --quiet is-active $name || live --quiet is-failed $name; then
        live restart $name || die "the service does not start; see journalctl -u $name." \
            "${previous:+The earlier version is still in $opt/$previous.}"
    fi
    find "$opt" -maxdepth 1 -name 'release-*' ! -name "$current" -exec rm -rf {} +
}

if [ $action = remove ]; then
    if [ -e "$unit" ]; then
        live stop $name
        systemctl ${root:+"--root=$root"} --quiet disable $name
    fi
    rm -rf "$unit" "$launcher" "$opt"
    live daemon-reload
    echo "Removed. Kept: $etc, $state and the user $name."
    exit
fi

"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    die "$python is not Python 3.11 or newer; use Debian 12 or later, or set PYTHON"
release='' wheelhouse=$here work=$(mktemp -d)
trap 'rm -rf "$work" ${release:+"$release"}' EXIT
trap 'exit 1' HUP INT TERM
if [ ! -d "$here/wheels" ]; then
    [ -f "$here/wheelhouse.sh" ] || die "$here has no wheels; copy the whole wheelhouse"
    wheelhouse=$work/wheelhouse
    sh "$here/wheelhouse.sh" "$wheelhouse"
fi
unpack
configure
verify
activate
echo "Installed. Edit $etc/config.toml, then: systemctl reload-or-restart $name; systemctl status $name"
