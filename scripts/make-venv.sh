#!/bin/sh
# Create the environment $1, or .venv, with the first Python 3.12+ on the PATH.
folder=${1:-.venv}
[ -x "$folder/bin/pip" ] && exit 0
for python in python3.12 python3.13 python3.14 python3 python; do
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
        exec "$python" -m venv "$folder"
    fi
done
echo "bayes_reserve needs Python 3.12 or later, and none is on the PATH: install one and try again." >&2
exit 1
