# From the repository's root: docker build -f deploy/Dockerfile -t streamest:0.4.0 .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY streamest streamest
RUN python -m venv /opt/streamest && /opt/streamest/bin/pip install --no-cache-dir .

FROM python:3.12-slim
COPY --from=build /opt/streamest /opt/streamest
RUN install -d -o 10001 -g 10001 /data
ENV PATH=/opt/streamest/bin:$PATH \
    STREAMEST_DATA=/data \
    STREAMEST_LISTEN=0.0.0.0:9464
USER 10001:10001
EXPOSE 9464
ENTRYPOINT ["streamest"]
CMD ["worker"]
