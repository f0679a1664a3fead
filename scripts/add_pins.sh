#!/bin/sh
# Installs a file of pinned requirements into .venv, with uv, since that is much faster. If uv fails, pip takes over.
# Neither compiles the libraries: precompile.py does that for the part that is used.
set -u
python=.venv/bin/python
UV_VERSION=0.13.15

pip() {
  [ -x .venv/bin/pip3 ] || $python -m ensurepip >/dev/null
  $python -m pip --disable-pip-version-check "$@"
}

# One of pip's settings. Its environment counts before its files, and there [install] before [global].
pip_setting() {
  for section in :env: install global; do
    printf '%s\n' "$pip_settings" | sed -n "s/^$section\.$1='\(.*\)'$/\1/p"
  done | head -n 1 | sed 's/\\n/ /g; s/^ *//'
}

# uv reads none of pip's settings, so a mirror and its certificate are passed on, unless uv has its own.
pass_on() {
  value=$(pip_setting "$1")
  [ -z "$value" ] || printenv "$2" >/dev/null || export "$2=$(echo "$value" | tr -s ' ' "$3")"
}

with_uv() (
  uv=$(command -v uv || echo .venv/bin/uv)
  [ -x "$uv" ] || pip install --quiet --no-compile --only-binary :all: "uv==$UV_VERSION" || return 1
  pip_settings=$($python -m pip config list 2>/dev/null || python3 -m pip config list 2>/dev/null)
  pass_on index-url UV_INDEX_URL ' '
  pass_on extra-index-url UV_EXTRA_INDEX_URL ' '
  pass_on find-links UV_FIND_LINKS ,
  pass_on trusted-host UV_INSECURE_HOST ' '
  pass_on cert SSL_CERT_FILE ' '
  # As pip does, it takes a pin from whichever index has it.
  "$uv" pip install --quiet --no-deps --index-strategy unsafe-first-match --python $python -r "$@"
)

with_uv "$@" || pip install --quiet --no-deps --no-compile -r "$@"
