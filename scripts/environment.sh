# Sourced by scripts/run and scripts/test: a virtual environment in .venv, made from the machine's Python.

find_python() {
  for name in "${PYTHON:-python3}" python3.13 python3.12 python3.11 python; do
    if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$name"
      return
    fi
  done
  echo "error: Python 3.11 or newer is needed. Install it, or name it in the variable PYTHON." >&2
  return 1
}

# Installs once for each version of pyproject.toml and each choice of extras.
install_package() {
  [[ -x .venv/bin/pip || -d .venv/Scripts ]] || "$(find_python)" -m venv .venv
  PATH="$PWD/.venv/bin:$PWD/.venv/Scripts:$PATH"
  local mark
  mark=.venv/installed-$({ cat pyproject.toml; echo "$1"; } | cksum | cut -d ' ' -f 1)
  if [[ ! -e $mark ]]; then
    echo "Installing $1 into .venv ..." >&2
    python -m pip install --quiet --disable-pip-version-check --editable "$1"
    touch "$mark"
  fi
}
