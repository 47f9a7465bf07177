# docker build -t spatial-epi .
# docker run --rm --user "$(id -u):$(id -g)" --volume "$PWD:/data" spatial-epi run demo
FROM debian:trixie-slim

COPY . /usr/src/spatial-epi
RUN /usr/src/spatial-epi/docker/install.sh

ENV PATH=/opt/spatial-epi/bin:$PATH LANG=C.UTF-8
USER 1000:1000
WORKDIR /data
ENTRYPOINT ["spatial-epi"]
CMD ["--help"]
