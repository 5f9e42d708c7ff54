# Sourced by the other scripts. Makes .venv, installs the project with the extras named in
# $EXTRAS, and leaves that environment active. $PYTHON chooses the interpreter of a new .venv.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv="$root/.venv"

if [ ! -x "$venv/bin/pip" ]; then
  for python in ${PYTHON:-python3 python3.13 python3.12 python3.11 python} ""; do
    [ -n "$python" ] || { echo "jaxhydro needs Python 3.11 or later." >&2; exit 1; }
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
  done
  "$python" -m venv "$venv"
fi
export PATH="$venv/bin:$PATH"

installed="$venv/installed-${EXTRAS:-base}.toml"
if ! cmp -s "$root/pyproject.toml" "$installed"; then
  echo "Installing jaxhydro into .venv ..." >&2
  python -m pip install --quiet --disable-pip-version-check -e "$root${EXTRAS:+[$EXTRAS]}" >&2
  cp "$root/pyproject.toml" "$installed"
fi
