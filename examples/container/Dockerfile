# Put the tarball from "npm pack" in this folder, then:
#   docker build --tag jobscope .
#   docker run --env JOBSCOPE_TOKEN --publish 7410:7410 --volume jobscope:/var/lib/jobscope --stop-timeout 90 jobscope
FROM node:22-bookworm AS build
COPY jobscope-*.tgz /tmp/jobscope.tgz
# This image has a compiler, in case the SQLite binding has no build for the platform.
RUN npm install --global --prefix /opt/jobscope /tmp/jobscope.tgz

FROM node:22-bookworm-slim
# Add the programs that your jobs run.
RUN apt-get update && apt-get install --yes --no-install-recommends tini && rm -rf /var/lib/apt/lists/* \
  && install --directory --owner node --group node /var/lib/jobscope
COPY --from=build /opt/jobscope /opt/jobscope
COPY jobscope.yaml /etc/jobscope/jobscope.yaml
ENV PATH=/opt/jobscope/bin:$PATH JOBSCOPE_STORE=/var/lib/jobscope/jobscope.db
# The user "node", as a number so that Kubernetes can tell that it is not root.
USER 1000
WORKDIR /var/lib/jobscope
EXPOSE 7410
# tini reaps the processes that commands leave behind. It signals the service alone, so running commands can drain.
ENTRYPOINT ["tini", "--", "jobscope"]
CMD ["serve", "--config", "/etc/jobscope/jobscope.yaml", "--host", "0.0.0.0", "--drain", "60s"]
