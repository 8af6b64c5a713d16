# Build from the top of the checkout: docker build -f deploy/Dockerfile -t heavyspot .
FROM python:3.12.8-slim-bookworm

WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY core core
COPY edge edge
COPY services services
RUN pip install --no-cache-dir -c constraints.txt ".[opcua,postgres]" \
    && useradd --system --uid 10001 --create-home --home-dir /var/lib/heavyspot heavyspot

USER 10001
WORKDIR /var/lib/heavyspot
ENTRYPOINT ["heavyspot"]
