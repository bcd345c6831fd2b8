#!/usr/bin/env bash
# Put Debian 12's CalculiX into /usr/local on Debian 13, which has none. It needs root, and the
# packages libarpack2t64 and libopenmpi40. It is only unpacked: apt would replace Open MPI for it.
set -euo pipefail

work=$(mktemp --directory)
trap 'rm -r "$work"' EXIT
cd "$work"
mkdir -p lists/partial

# shellcheck disable=SC2016 # apt expands it
mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -v security | sed -n 1p)
echo "deb $mirror bookworm main" >sources.list
apt=(apt-get -qq -o "Dir::Etc::SourceList=$work/sources.list" -o Dir::Etc::SourceParts=-
    -o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work" -o APT::Sandbox::User=root)
"${apt[@]}" update
"${apt[@]}" download calculix-ccx libspooles2.2

for package in ./*.deb; do
    dpkg-deb --extract "$package" unpacked
done
find unpacked -name 'libspooles*.so*' -exec cp --no-dereference {} /usr/local/lib \;
ldconfig
install unpacked/usr/bin/ccx /usr/local/bin
