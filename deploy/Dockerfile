# Build from the top of the checkout: docker build -f deploy/Dockerfile -t ringnav .
FROM python:3.11-slim AS build
COPY . /src
RUN python -m venv /opt/ringnav && /opt/ringnav/bin/pip install --no-cache-dir -c /src/constraints.txt /src

FROM python:3.11-slim
COPY --from=build /opt/ringnav /opt/ringnav
# A new named volume takes its owner from the folder that it is mounted on.
RUN useradd --system --uid 7700 ringnav && install -d -o ringnav /keys /state /cache
ENV PATH=/opt/ringnav/bin:$PATH NUMBA_CACHE_DIR=/cache
USER ringnav
WORKDIR /state
ENTRYPOINT ["ringnav"]
CMD ["--help"]
