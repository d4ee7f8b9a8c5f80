FROM python:3.11-slim AS build
RUN python -m venv /opt/beampick
ENV PATH=/opt/beampick/bin:$PATH
WORKDIR /source
COPY . .
RUN pip install --no-cache-dir --constraint requirements.lock .

FROM python:3.11-slim
COPY --from=build /opt/beampick /opt/beampick
# Kernels are compiled for the processor that runs them, so the first start fills this folder, not the build.
RUN install --directory --owner 10001 --group 10001 /var/cache/beampick
VOLUME /var/cache/beampick
ENV PATH=/opt/beampick/bin:$PATH \
    BEAMPICK_CACHE_DIR=/var/cache/beampick \
    BEAMPICK_HOST=0.0.0.0 \
    BEAMPICK_PORT=8000
USER 10001:10001
EXPOSE 8000
HEALTHCHECK --interval=10s --start-period=5m \
    CMD ["python", "-c", "import os, urllib.request as r; r.urlopen(f'http://127.0.0.1:{os.environ[\"BEAMPICK_PORT\"]}/ready')"]
ENTRYPOINT ["beampick"]
CMD ["serve"]
