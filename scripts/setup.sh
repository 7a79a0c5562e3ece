#!/bin/sh
# Make .venv, with bayescr and its development tools at the versions in constraints.txt.
set -eu

found=
for candidate in ${PYTHON:-python3 python3.12 python3.13 python3.14 python}; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
        found=$("$candidate" -c 'import sys; print(sys.executable)')
        break
    fi
done
if [ -z "$found" ]; then
    echo "bayescr needs Python 3.12 or later, but found: $(${PYTHON:-python3} --version 2>&1 | head -n 1)" >&2
    echo "Install a newer Python, then run, for example: make demo PYTHON=python3.12" >&2
    exit 1
fi

if [ ! -x .tools/bin/uv ]; then
    "$found" -m venv .tools
    .tools/bin/pip install --quiet uv
fi
[ -x .venv/bin/python ] || .tools/bin/uv venv --quiet --python "$found" .venv
echo "Installing bayescr and its dependencies into .venv"
# Compiled bytecode cuts seconds from every import of PyMC and ArviZ.
.tools/bin/uv pip install --quiet --python .venv --compile-bytecode \
    --constraint constraints.txt --editable . --group dev
.venv/bin/python -m compileall -q bayescr
# That leaves out an editable install, which each process of the tests would then compile again.
.venv/bin/python -m compileall -q bayescr
