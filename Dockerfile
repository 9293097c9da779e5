FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY node node
RUN python -m venv /opt/dicom-node \
    && /opt/dicom-node/bin/pip install --no-cache-dir --constraint constraints.txt ".[cluster,s3]"

FROM python:3.11-slim-bookworm
# A new volume takes its owner and mode from this folder.
RUN useradd --uid 10001 --no-create-home dicom-node && install -d -o dicom-node -g dicom-node -m 700 /data
COPY --from=build /opt/dicom-node /opt/dicom-node
COPY --chown=dicom-node config/container.yaml /etc/dicom-node/dicom-node.yaml
ENV PATH=/opt/dicom-node/bin:$PATH DICOM_NODE_CONFIG=/etc/dicom-node/dicom-node.yaml WEB_PORT=8080
USER 10001
VOLUME /data
EXPOSE 11112 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["python", "-c", "import http.client, os; web = http.client.HTTPConnection('127.0.0.1', int(os.environ['WEB_PORT'])); web.request('GET', '/healthz'); raise SystemExit(web.getresponse().status != 200)"]
ENTRYPOINT ["dicom-node"]
CMD ["serve"]
