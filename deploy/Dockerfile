# From the repository's root: docker build -f deploy/Dockerfile -t gearing .
FROM python:3.11.13-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/gearing && /opt/gearing/bin/pip install --no-cache-dir -c /source/constraints.txt \
    "/source[avro,protobuf,msk]"

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --no-create-home gearing && install -d -o gearing /books /history
COPY --from=build /opt/gearing /opt/gearing
# The kernels are compiled at the first start, for the CPU that they find. Only /tmp need be writable.
ENV PATH=/opt/gearing/bin:$PATH HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba PYTHONUNBUFFERED=1
USER 10001
EXPOSE 8464 9464
ENTRYPOINT ["gearing"]
CMD ["--help"]
