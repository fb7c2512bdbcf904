# `--build-arg FILES=prebuilt` skips the compiler, and takes what `scripts/image-files BINARY image` has gathered.
ARG FILES=built

FROM rust:1.95-bookworm AS built
WORKDIR /src
COPY . .
RUN cargo build --release --locked && scripts/image-files target/release/condgate /image

FROM scratch AS prebuilt
COPY image /image

FROM ${FILES} AS files

# There is no shell and no package manager: only the binary, its libraries and the public authorities.
FROM scratch
COPY --from=files /image/root /
# A volume that is mounted here starts with this owner, so that a store can be written.
COPY --from=files --chown=65532:65532 /image/data /var/lib/condgate
ENV PATH=/usr/local/bin
USER 65532:65532
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s CMD ["condgate", "health"]
ENTRYPOINT ["condgate"]
