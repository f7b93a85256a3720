# From the top of the repository: docker build -f deploy/Dockerfile -t mocha .
FROM rust:1-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked -p mocha-http -p mocha-rtsp

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 999 mocha \
    && install -d -o mocha /var/cache/mocha-http
COPY --from=build /source/target/release/mocha-http /source/target/release/mocha-rtsp /usr/local/bin/
COPY deploy/mocha-http.toml /etc/mocha/
USER mocha
VOLUME /var/cache/mocha-http
EXPOSE 8080
ENTRYPOINT ["mocha-http"]
CMD ["proxy", "--config", "/etc/mocha/mocha-http.toml"]
