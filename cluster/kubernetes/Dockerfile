# From the project's root: docker build -f cluster/kubernetes/Dockerfile -t ruindist .
FROM python:3.12-slim
COPY pyproject.toml README.md /source/
COPY ruindist /source/ruindist
RUN pip install --no-cache-dir "/source[s3]" && useradd --create-home --uid 1000 ruindist
USER 1000
WORKDIR /home/ruindist
CMD ["ruindist", "--help"]
