# The DOLFINx wheel is for x86-64 only. From the repository's root:
#   docker build --platform linux/amd64 -f docker/Dockerfile -t picard-afem .
ARG BASE=debian:13-slim
FROM ${BASE}

# gcc and the headers compile the forms at run time; Mesa renders without a display.
# Gmsh needs the last line of libraries, even without a window.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3-dev python3-venv libegl1 libgl1 libgl1-mesa-dri \
        libglu1-mesa libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1 \
    && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/venv/bin:$PATH
COPY . /src
RUN python3 -m venv /opt/venv \
    && pip install --no-cache-dir --constraint /src/docker/constraints.txt "/src[bundled,drawings]" \
    && rm -rf /src \
    && install -d -m 1777 /data /home/solver

# An arbitrary user has no home, and DOLFINx cannot start without one. MPI stays on this host, and
# within Docker's 64 MB of shared memory. Modules in the mounted folder must not shadow ours.
ENV HOME=/home/solver \
    XDG_CACHE_HOME=/home/solver/.cache \
    MPIR_CVAR_CH4_NETMOD=ofi \
    FI_PROVIDER=tcp \
    FI_TCP_IFACE=lo \
    HYDRA_IFACE=lo \
    PYTHONSAFEPATH=1

WORKDIR /data
CMD ["python", "-m", "solver"]
