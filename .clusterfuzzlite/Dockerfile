FROM gcr.io/oss-fuzz-base/base-builder-rust
COPY . $SRC/heapfuzz
WORKDIR $SRC/heapfuzz
COPY .clusterfuzzlite/build.sh $SRC/
