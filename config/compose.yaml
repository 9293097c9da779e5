# The settings of every node in docker-compose.yml. The defaults are the addresses of its network.
node:
  host: ${HOST:-0.0.0.0}
  port: ${PORT:-11112}
  data_dir: ${DATA_DIR:-/data}
  trusted_proxies: ${BALANCER:-172.30.104.10}

database:
  url: postgresql://gateway@${DB_ADDRESS:-postgres}/gateway    # the password is in PGPASSWORD

web:
  host: ${HOST:-0.0.0.0}
  port: ${WEB_PORT:-8080}
  accounts:
    admin:
      password_hash: ${CONSOLE_PASSWORD_HASH}
      role: operator

destinations:
  pacs:
    ae_title: MHPACS
    host: ${PACS_HOST:-pacs}
    port: ${PACS_PORT:-11112}
  3d:
    ae_title: 3DWS
    host: ${WORKSTATION_HOST:-workstation}
    port: ${WORKSTATION_PORT:-11112}
  raw:
    ae_title: RAWCACHE
    host: ${RAW_HOST:-raw}
    port: ${RAW_PORT:-11112}

routing:
  default: [pacs]
