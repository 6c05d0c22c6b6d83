FROM python:3.12-slim AS build
COPY . /source
RUN python -m venv /opt/callsched && /opt/callsched/bin/pip install --no-cache-dir '/source[all]'

FROM python:3.12-slim
COPY --from=build /opt/callsched /opt/callsched
RUN useradd --uid 10001 --home-dir /data --create-home callsched
ENV PATH=/opt/callsched/bin:$PATH
USER 10001
# A controller keeps its journal in the working directory.
WORKDIR /data
ENTRYPOINT ["callsched"]
CMD ["--help"]
