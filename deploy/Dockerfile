# Three images, built from the repository's root: `services`, the slim `edge`, and `broker`.
#     docker build --file deploy/Dockerfile --target edge --tag h2twin-edge .

FROM python:3.11.14-slim-bookworm AS base
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PYTHONUNBUFFERED=1 H2TWIN_LOG=json
# A new volume takes its owner from the folder that it is first mounted on.
RUN useradd --uid 1000 --user-group --no-create-home --home-dir /tmp h2twin \
    && install --directory --owner h2twin --group h2twin --mode 700 /data /secrets
WORKDIR /data

FROM base AS wheel
COPY . /source
RUN pip wheel --no-deps --wheel-dir /wheel /source

FROM base AS light
COPY constraints.txt deploy/edge-requirements.txt /opt/h2twin/
RUN pip install --constraint /opt/h2twin/constraints.txt --requirement /opt/h2twin/edge-requirements.txt
RUN --mount=from=wheel,source=/wheel,target=/wheel pip install --no-deps /wheel/*.whl

FROM light AS edge
USER 1000:1000
ENV H2TWIN_METRICS=127.0.0.1:9464
HEALTHCHECK --interval=15s --timeout=10s --start-period=2m CMD ["python", "-m", "h2twin_edge.probe"]
CMD ["h2twin", "edge", "--help"]

FROM light AS broker
RUN apt-get update \
    && apt-get install --yes --no-install-recommends 'mosquitto=2.0.*' \
    && rm -rf /var/lib/apt/lists/*
USER 1000:1000
CMD ["h2twin", "serve", "broker", "--help"]

FROM light AS services
RUN --mount=from=wheel,source=/wheel,target=/wheel \
    pip install --constraint /opt/h2twin/constraints.txt /wheel/*.whl
COPY deploy/make_secrets.py /opt/h2twin/
USER 1000:1000
CMD ["h2twin", "--help"]
