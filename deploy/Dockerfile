# From the repository's root: docker build --file deploy/Dockerfile --tag tokenwheel .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --package tokenwheel

FROM debian:bookworm-slim
# The authorities are for webhooks and PostgreSQL, and curl is for the health check.
RUN apt-get update \
 && apt-get install --yes --no-install-recommends ca-certificates curl \
 && rm -rf /var/lib/apt/lists/* \
 && install --directory --owner 10001 --group 10001 --mode 0700 /data
COPY --from=build /source/target/release/tokenwheel /usr/local/bin/tokenwheel

USER 10001:10001
ENV TOKENWHEEL_LISTEN=0.0.0.0:8700 TOKENWHEEL_DATA_DIR=/data TOKENWHEEL_LOG_FORMAT=json
VOLUME /data
EXPOSE 8700
HEALTHCHECK CMD ["curl", "--fail", "--silent", "--max-time", "5", "http://127.0.0.1:8700/health/ready"]
ENTRYPOINT ["tokenwheel"]
CMD ["serve"]
