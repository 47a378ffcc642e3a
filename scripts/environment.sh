# Sourced by the scripts beside it. Sets $root to the checkout.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# environment FOLDER PIP_ARGUMENT...: make a virtual environment if need be, fill it and enter it.
environment() {
    local folder=$1
    shift
    [ -x "$folder/bin/pip" ] || "${PYTHON:-python3}" -m venv "$folder"
    export PATH="$folder/bin:$PATH"
    echo "Installing into $folder ..." >&2
    python -m pip install --quiet --disable-pip-version-check "$@" 2>"$folder/install.log" ||
        { cat "$folder/install.log" >&2; return 1; }
}
