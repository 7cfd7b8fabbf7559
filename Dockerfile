# The first image's Debian must be no newer than the second's, whose C library the binary uses.
ARG RUST_IMAGE=rust:1.95-slim-trixie
ARG NODE_IMAGE=node:26-trixie-slim

# This base brings gcc, which SQLite, the cryptography and the sandbox need.
FROM ${RUST_IMAGE} AS binary
ARG CARGO_PROFILE=release
WORKDIR /src
COPY . .
# Cargo goes by modification times, and the cache may come from a checkout with later ones.
RUN --mount=type=cache,id=trapeze-crates,target=/usr/local/cargo/registry \
    --mount=type=cache,id=trapeze-target,target=/src/target \
    find . -path ./target -prune -o -type f -exec touch {} + \
    && cargo install --locked --path . --profile "${CARGO_PROFILE}" --root /out

FROM ${NODE_IMAGE} AS packages
WORKDIR /packages
COPY image/package.json image/package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund

FROM ${NODE_IMAGE} AS runtime
# The programs that actions find in the stock Node image and the docker skeleton, the lighter packages of
# the stock Python image, and the roots that the proxy checks servers against.
RUN apt-get -qq update \
    && DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends \
        ca-certificates curl graphicsmagick imagemagick jq perl unzip zip \
        python-is-python3 python3 python3-bs4 python3-dateutil python3-httplib2 python3-lxml \
        python3-requests python3-simplejson \
    && rm -rf /var/lib/apt/lists/*
# The marker tells Trapeze that /tmp and /action are its own.
RUN touch /.trapeze-image && mkdir /action && mkdir -m 700 /var/lib/trapeze
COPY --from=packages /packages/node_modules /node_modules
COPY --from=binary /out/bin/trapeze /usr/local/bin/trapeze
ENV TRAPEZE_STATE_DIR=/var/lib/trapeze
EXPOSE 8080
ENTRYPOINT ["trapeze", "proxy", "--listen", "0.0.0.0:8080"]
CMD []

# For the build service: `--target gg`. GG_PACKAGES adds the headers and libraries that tenants need.
FROM runtime AS gg
ARG GG_PACKAGES=
RUN apt-get -qq update \
    && DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends \
        binutils g++ gcc libc6-dev make ${GG_PACKAGES} \
    && rm -rf /var/lib/apt/lists/*

# Last, so that it is the default.
FROM runtime
