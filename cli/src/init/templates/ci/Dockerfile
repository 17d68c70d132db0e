FROM gcr.io/oss-fuzz-base/base-builder-rust
COPY . $SRC/project
WORKDIR $SRC/project
COPY .clusterfuzzlite/build.sh $SRC/
