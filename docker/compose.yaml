# NEARSIFT_API_KEY=... docker compose --file docker/compose.yaml up --build
services:
  nearsift:
    build: ..
    ports:
      - "127.0.0.1:8000:8000"
    environment:
      - NEARSIFT_API_KEY
      - NEARSIFT_READ_KEY
    volumes:
      - data:/data
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped

volumes:
  data:
