#!/usr/bin/env bash
# Runs apenmon for Windows under Wine: an install with no network, a case from the demo to its
# report, and the tests. It takes over half an hour, so it is no part of CI. See docs/install.md.
#
#   scripts/wine.sh FOLDER                   all of it; FOLDER keeps the downloads
#   scripts/wine.sh FOLDER case              the case alone
#   scripts/wine.sh FOLDER test [ARGUMENTS]  the tests alone; the arguments go to pytest
#   scripts/wine.sh FOLDER python ARGUMENTS  the Python of the .venv
#
# It needs micromamba, and Debian's wine, wine64, binutils-mingw-w64-x86-64 and fonts-dejavu-core.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
mkdir -p "${1:?Name a folder to work in.}"
work=$(cd "$1" && pwd)
step=${2:-all}
shift $(($# > 1 ? 2 : 1))

# From 3.12, Python calls two functions that Wine 8 lacks. So does Qt from 6.9.
python_version=3.11
qt="PyQt6<6.9"
# With a space and a letter outside ASCII, as the folders of users have.
copy="$work/Zoë's apenmon"

export WINEPREFIX="$work/prefix" WINEDEBUG=-all LC_ALL=C.UTF-8
# Microsoft's C runtime, which comes with this Python, and no dialogs that nobody could answer.
export WINEDLLOVERRIDES="ucrtbase=n,b;winedbg.exe,mscoree,mshtml,winemenubuilder.exe=d"
export WINEPATH="Z:$work/python;Z:$work/python/Library/bin"
# Wine hides Qt's variables, unless they have this prefix.
export WINEQT_QPA_PLATFORM=offscreen
export LSLAPICFG="Z:$work/lsl_api.cfg"
unset PYTHONPATH APENMON_HOME DISPLAY WAYLAND_DISPLAY

# Python cannot start on a file or a terminal of Linux, so it gets pipes.
windows() { wine "$@" </dev/null 2>&1 | cat; }
offline() { PIP_NO_INDEX=1 PIP_FIND_LINKS='' windows "$work/python/python.exe" run.py "$@"; }

if [ ! -e "$work/python/python.exe" ]; then
    micromamba create -qy -r "$work/mamba" -p "$work/python" --platform win-64 \
        -c conda-forge --override-channels "python=$python_version"
    # pip lands in a second folder whose name differs from Lib only in its case.
    rm -rf "$work/python/lib"
fi

trap 'wineserver -k || true' EXIT
if [ ! -e "$WINEPREFIX/ready" ]; then
    wineboot --init >/dev/null 2>&1
    wine winecfg -v win10 >/dev/null 2>&1
    # Wine links these to the real home.
    find "$WINEPREFIX/drive_c/users" -maxdepth 2 -type l -exec rm {} \; -exec mkdir {} \;
    cp /usr/share/fonts/truetype/dejavu/*.ttf "$WINEPREFIX/drive_c/windows/Fonts"
    # Wheels built with Rust import this one function, which Wine 8 has under an older name.
    printf 'LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n' \
        >"$work/random.def"
    x86_64-w64-mingw32-ld --shared -e 0 "$work/random.def" \
        -o "$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll"
    touch "$WINEPREFIX/ready"
fi
# Wine's own programs would otherwise start inside some pipe, and hold it open for ever.
desktop='import ctypes, time; ctypes.windll.user32.GetDesktopWindow(); time.sleep(86400)'
wine "$work/python/pythonw.exe" -c "$desktop" </dev/null >/dev/null 2>&1 &
sleep 5

mkdir -p "$copy"
cd "$checkout"
# A file that was deleted from the checkout must go here too, and numba's cache must stay.
find "$copy" -name .venv -prune -o -name '*.py' -type f -exec rm {} +
git ls-files -z --cached --others --exclude-standard |
    tar -c --null --ignore-failed-read -T - | tar -x -C "$copy"
[ ! -d ../shared ] || ln -sfn "$(cd ../shared && pwd -P)" "$work/shared"
python3 -c 'from apenmon.core.liblsl import loopback_config as text; print(text("wine"))' \
    >"$work/lsl_api.cfg"
if [ "$step" = all ] || [ ! -e "$copy/wheels/gathered-for.txt" ]; then
    python3 run.py wheels windows "$python_version" --tests --also "$qt" -o "$copy/wheels"
fi

cd "$copy"
status=0
if [ "$step" = all ] || [ "$step" = case ]; then
    offline doctor || status=1
    windows .venv/Scripts/python.exe scripts/first_case.py || status=1
fi
if [ "$step" = all ] || [ "$step" = test ]; then
    offline test -q "$@" || status=1
fi
if [ "$step" = python ]; then
    windows .venv/Scripts/python.exe "$@" || status=1
fi
exit $status
