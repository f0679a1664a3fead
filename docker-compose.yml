# Needs AQ_ADMIN_KEY and POSTGRES_PASSWORD, in the environment or in .env. See docs/deployment.md.
x-service: &service
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 45s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  env_file:
    - path: .env
      required: false
  volumes:
    - data:/data
  depends_on:
    database:
      condition: service_healthy

x-database: &database
  AQ_DATABASE_URL: ${AQ_DATABASE_URL:-postgresql://aq@database/aq}
  # Apart from the URL, where some characters of a password would need escaping.
  PGPASSWORD: ${POSTGRES_PASSWORD:?make one with openssl rand -hex 24}

services:
  api:
    <<: *service
    command: ["aq", "serve", "--host", "0.0.0.0", "--port", "8000", "--no-worker"]
    environment:
      <<: *database
      AQ_ADMIN_KEY: ${AQ_ADMIN_KEY:?make one with openssl rand -hex 24}
    ports:
      - "127.0.0.1:8000:8000"
    healthcheck:
      # http.client, unlike urllib, never goes through http_proxy.
      test: ["CMD", "python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/health/ready'); exit(c.getresponse().status != 200)"]
      interval: 15s
      start_period: 30s

  worker:
    <<: *service
    command: ["aq", "worker", "--health-file", "/tmp/healthy"]
    environment: *database
    healthcheck:
      test: ["CMD-SHELL", "find /tmp/healthy -mmin -1 | grep -q ."]
      interval: 15s
      start_period: 30s

  database:
    image: postgres:15-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: aq
      POSTGRES_DB: aq
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?make one with openssl rand -hex 24}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "aq"]
      interval: 5s
      retries: 12

volumes:
  data:
  database:
