# The image's own settings: it takes in and keeps what it is sent. Mount yours over /etc/dicom-node/dicom-node.yaml.
node:
  ae_title: ${AE_TITLE:-DICOM_NODE}
  host: ${HOST:-0.0.0.0}
  port: ${PORT:-11112}
  data_dir: ${DATA_DIR:-/data}

# Only for the health check. To be reached from outside it needs host 0.0.0.0 and an account.
web:
  port: ${WEB_PORT:-8080}
