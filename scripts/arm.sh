#!/usr/bin/env bash
# Run the wheel on an emulated ARM processor, and compare every method with this machine.
#
#   scripts/arm.sh FOLDER
#
# It needs micromamba, Debian's qemu-user-static and libc6-arm64-cross, and sbmlosc in the python
# on the path. FOLDER keeps the ARM environment and its compiled code for the next time.
set -euo pipefail
home=$(realpath -m "$1")
cd "$(dirname "$0")/.."

if [ ! -d "$home/python" ]; then
    micromamba create -q -y -p "$home/python" -c conda-forge --platform linux-aarch64 --no-pyc python=3.11
fi
rm -rf "$home/wheel" "$home/packages"
python -m pip wheel -q --no-deps -w "$home/wheel" .
# pip reads the conditions on dependencies for this machine, and antimony has no wheel for ARM.
mapfile -t needed < <(python -c "
import tomllib
for each in tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies']:
    if ';' not in each:
        print(each)")
for_arm=(python -m pip install -q --target "$home/packages" --only-binary :all: --python-version 3.11
    --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64)
"${for_arm[@]}" "${needed[@]}"
"${for_arm[@]}" --no-deps "$home"/wheel/*.whl

python scripts/every_method.py > "$home/here.txt"
PYTHONPATH="$home/packages" SBMLOSC_CACHE="$home/cache" qemu-aarch64-static -L /usr/aarch64-linux-gnu \
    "$home/python/bin/python3.11" -P scripts/every_method.py | tee "$home/arm.txt"
diff "$home/here.txt" "$home/arm.txt" && echo "ARM gives the same as this machine."
