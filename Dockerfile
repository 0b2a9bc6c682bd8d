ARG BASE=python:3.11-slim

FROM ${BASE} AS build
RUN apt-get update && apt-get install --yes --no-install-recommends g++
WORKDIR /source
COPY . .
ARG EXTRAS=postgres
RUN python3 -m venv /opt/orthoplex \
    && /opt/orthoplex/bin/pip install --no-cache-dir --constraint constraints.txt ".[embed,files,grpc,s3${EXTRAS:+,$EXTRAS}]"

FROM ${BASE}
RUN useradd --uid 10001 --user-group --home-dir /data orthoplex \
    && install --directory --owner orthoplex --group root --mode 770 /data
COPY --from=build /opt/orthoplex /opt/orthoplex
# Listening on every address, it starts only with ORTHOPLEX_API_KEY or ORTHOPLEX_NO_AUTH=on.
ENV PATH=/opt/orthoplex/bin:$PATH \
    ORTHOPLEX_HOST=0.0.0.0 \
    ORTHOPLEX_GRPC_PORT=6334 \
    ORTHOPLEX_DATA_DIR=/data
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 7373 6334
HEALTHCHECK --interval=10s --timeout=5s --start-period=10m \
    CMD ["python3", "-m", "orthoplex.server.probe"]
ENTRYPOINT ["orthoplex"]
CMD ["serve"]
