FROM gcr.io/oss-fuzz-base/base-builder-rust
ARG MAIN_REPO=""
RUN git clone --depth 1 "${MAIN_REPO:?set MAIN_REPO to the URL of the repository}" $SRC/heapfuzz
WORKDIR $SRC/heapfuzz
RUN cp .clusterfuzzlite/build.sh $SRC/
