#!/usr/bin/env bash
# Installs flowcore outside the checkout, in each way named (wheel, sdist, git), and runs the piezo graph there.
# Then it builds the example package against each install, and runs its tests.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
python="$checkout/.venv/bin/python"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# The wheel is built from the sdist, so a file that the sdist lacks shows here too.
"$python" -m build --outdir dist "$checkout" >build.log 2>&1 || { cat build.log; exit 1; }
strays=$("$python" -m zipfile --list dist/*.whl | tail -n +2 | grep -vE '^flowcore(/|-)' || true)
[ -z "$strays" ] || { echo "the wheel installs more than flowcore: $strays"; exit 1; }

for way in ${*:-wheel sdist git}; do
  case $way in
    wheel) source=$(echo dist/*.whl) ;;
    sdist) source=$(echo dist/*.tar.gz) ;;
    git) source="git+file://$checkout" ;;
    *) echo "unknown way: $way"; exit 2 ;;
  esac
  "$python" -m venv "$way"
  "$way/bin/pip" install --quiet "$source"
  "$way/bin/flowcore" run piezo --report --out "out/$way"
  test -s "out/$way/beats.csv" -a -s "out/$way/report.html"

  cp -r "$checkout/examples/package" "$way-example"
  rm -rf "$way-example/build"
  "$way/bin/pip" install --quiet "setuptools>=77" "Cython>=3.1" pytest
  "$way/bin/pip" install --quiet --no-index --no-build-isolation "./$way-example"
  "$way/bin/pytest" -q "$way-example"
done
