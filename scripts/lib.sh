# shellcheck shell=bash
# Shared by the scripts: installing packages and building. Progress goes to standard error, so that
# standard output is the program's alone.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

as_root() {
  if [[ $(id -u) == 0 ]]; then "$@"; else sudo "$@"; fi
}

is_debian_12() {
  grep -qx 'ID=debian' /etc/os-release 2>/dev/null && grep -qx 'VERSION_ID="12"' /etc/os-release
}

# A library may be there for another architecture only.
is_installed() {
  local architecture
  architecture=$(dpkg --print-architecture)
  if [[ $1 == *:* ]]; then architecture=${1#*:}; fi
  [[ $(dpkg-query -W -f '<${db:Status-Status} ${Architecture}>' "$1" 2>/dev/null) =~ \<installed\ (all|$architecture)\> ]]
}

# Packages such as etcd-server would start a service. Our tests start their own, on loopback.
install_without_services() (
  policy=/usr/sbin/policy-rc.d
  if [[ ! -e $policy ]]; then
    trap 'as_root rm -f "$policy"' EXIT
    printf '#!/bin/sh\nexit 101\n' | as_root tee "$policy" >/dev/null
    as_root chmod +x "$policy"
  fi
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
)

# Usage: require GROUP...   The groups are in packages.txt.
require() {
  local group package probe missing=()
  while read -r group package probe; do
    [[ " $* " == *" $group "* ]] || continue
    if is_debian_12; then
      is_installed "$package" && continue
    elif [[ $probe == *.h* ]]; then
      c++ -std=c++20 -E -x c++ - <<<"#include <$probe>" &>/dev/null && continue
    elif [[ $probe == - ]] || command -v "$probe" >/dev/null; then
      continue
    fi
    missing+=("$package")
  done <"$root/scripts/packages.txt"
  ((${#missing[@]} > 0)) || return 0

  if ! is_debian_12; then
    echo "Missing, by their Debian 12 names: ${missing[*]}" >&2
    echo "Install your system's equivalents, or build just the library: see docs/c.md." >&2
    exit 2
  fi
  echo "Installing: ${missing[*]}" >&2
  if [[ ${missing[*]} == *:arm64* ]]; then as_root dpkg --add-architecture arm64; fi
  as_root apt-get update -qq >&2
  install_without_services "${missing[@]}" >&2 </dev/null
}

# Usage: configure DIRECTORY [CMAKE_OPTION...]
# Each target is compiled as one file, which more than halves a clean build.
configure() {
  local directory=$root/$1 generator=(-G Ninja -DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=0)
  shift
  if [[ -e $directory/CMakeCache.txt ]]; then generator=(); fi
  cmake -S "$root" -B "$directory" --log-level=WARNING "${generator[@]}" "$@" >/dev/null
}

# Usage: on_huge_pages COMMAND...   A compiler then runs about a tenth faster.
on_huge_pages() {
  GLIBC_TUNABLES=glibc.malloc.hugetlb=1${GLIBC_TUNABLES:+:$GLIBC_TUNABLES} "$@"
}

# Usage: build DIRECTORY [TARGET...]
build() {
  local directory=$root/$1
  shift
  on_huge_pages cmake --build "$directory" --parallel "$(nproc)" --target "${@:-all}" >&2
}

# Usage: build_folder DIRECTORY FOLDER
build_folder() {
  if [[ -e $root/$1/build.ninja ]]; then build "$1" "$2/all"; else make -C "$root/$1/$2" >&2; fi
}

# shellcheck disable=SC2034 # For run_tests, in the scripts.
without_clusters=(--label-exclude '^cluster$')

# Usage: run_tests DIRECTORY [CTEST_OPTION...]
run_tests() {
  local directory=$root/$1
  shift
  ctest --test-dir "$directory" --parallel "$(nproc)" --output-on-failure --no-tests=error "$@"
}
