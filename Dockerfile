FROM python:3.11-slim AS build
RUN python -m venv /opt/beampick
ENV PATH=/opt/beampick/bin:$PATH
WORKDIR /source
COPY . .
RUN pip install --no-cache-dir --constraint requirements.lock . \
    && beampick compile /opt/beampick/kernels

FROM python:3.11-slim
COPY --from=build /opt/beampick /opt/beampick
ENV PATH=/opt/beampick/bin:$PATH \
    BEAMPICK_CACHE_DIR=/opt/beampick/kernels \
    BEAMPICK_HOST=0.0.0.0 \
    BEAMPICK_PORT=8000
USER 10001:10001
EXPOSE 8000
# http.client, unlike urllib, never goes through a proxy. The start period allows for a processor that compiles.
HEALTHCHECK --interval=10s --start-period=5m \
    CMD ["python", "-c", "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['BEAMPICK_PORT'])); c.request('GET', '/ready'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["beampick"]
CMD ["serve"]
