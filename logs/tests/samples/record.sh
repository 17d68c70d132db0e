#!/bin/sh
# Records the sample logs again. Needs gcc, g++, glibc 2.34 or later, Valgrind, heaptrack and zstd.
set -eu
samples=$(cd "$(dirname "$0")" && pwd)
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
cp "$samples"/*.c "$samples"/*.cpp "$scratch"
cd "$scratch"

# The logs name files, which must not depend on where this ran.
flags="-O0 -g -gdwarf-4 -fno-builtin -rdynamic -ffile-prefix-map=$scratch=."
gcc $flags -o tour tour.c
g++ $flags -std=c++17 -o server server.cpp
gcc -shared -fPIC -o mtrace_on.so mtrace_on.c

for program in tour server; do
    MALLOC_TRACE=$program.mtrace LD_PRELOAD=libc_malloc_debug.so:./mtrace_on.so ./$program
    valgrind --trace-malloc=yes --log-file=$program.valgrind ./$program
    LD_PRELOAD=/usr/lib/heaptrack/libheaptrack_preload.so DUMP_HEAPTRACK_OUTPUT=$program.heaptrack-raw \
        ./$program
    sed -i "s|^x .*|x $(printf %x $((${#program} + 2))) ./$program|" $program.heaptrack-raw
    /usr/lib/heaptrack/libexec/heaptrack_interpret <$program.heaptrack-raw | zstd -q >$program.heaptrack.zst
done
cp ./*.mtrace ./*.valgrind ./*.heaptrack* "$samples"
