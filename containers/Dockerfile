# The demo on Debian 13's own DOLFINx and Open MPI. Build it from the top of the checkout:
#   docker build -f containers/Dockerfile -t tvflow-demo .
#   mkdir -p output && docker run --rm -v "$PWD/output:/output" --user "$(id -u)" tvflow-demo
ARG BASE=debian:13.1-slim

FROM ${BASE} AS demo
# The compiler is for FFCx, and OSMesa draws without a screen.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev libosmesa6 make openmpi-bin \
        python3-dev python3-dolfinx python3-h5py python3-numba python3-venv \
    && rm -rf /var/lib/apt/lists/*
COPY . /opt/tvflow
WORKDIR /opt/tvflow
RUN PIP_NO_CACHE_DIR=1 make .venv/.has-pictures .venv/.has-formats \
    && useradd --uid 1000 --create-home tvflow \
    && install -d -o tvflow /output
# HOME is /tmp so that any --user has a place for its caches.
ENV PATH=/opt/tvflow/.venv/bin:$PATH HOME=/tmp OMP_NUM_THREADS=1 \
    OMPI_MCA_btl=self,sm PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
USER tvflow
WORKDIR /output
CMD ["make", "-C", "/opt/tvflow", "demo", "OUT=/output"]
