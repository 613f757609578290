ARG BASE=debian:13-slim
FROM ${BASE}

RUN [ "$(uname -m)" = x86_64 ] || { \
        echo "The DOLFINx wheel is for x86-64 only. Build with --platform linux/amd64." >&2; exit 1; }

# The compiler stays, for users who change compiler options or write forms of their own.
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3 python3-dev python3-venv \
        libgl1 libglu1-mesa libgomp1 libopengl0 \
        libxcursor1 libxft2 libxinerama1 \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY tools/build_backend.py tools/own_dolfinx.py /src/tools/
COPY eit_dolfinx /src/eit_dolfinx
RUN python3 -m venv /opt/eit \
    && /opt/eit/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && rm -rf /src

ENV PATH=/opt/eit/bin:$PATH XDG_CACHE_HOME=/opt/cache MPLCONFIGDIR=/opt/cache/matplotlib LANG=C.UTF-8

# Open to all, so that the image also runs as the owner of a mounted folder.
COPY tools/compile_forms.py /opt/
RUN python /opt/compile_forms.py \
    && python -c "import matplotlib.font_manager" \
    && chmod -R a+rwX /opt/cache \
    && useradd --create-home --uid 1000 eit \
    && install -d -o eit /data

COPY demos /opt/demos
COPY meshes /opt/meshes
USER eit
WORKDIR /data
CMD ["eit-dolfinx", "--help"]
