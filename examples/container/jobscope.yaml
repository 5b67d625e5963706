# A container's host name changes, so the store must know this config by a name.
name: jobs
log: { format: json }
# The names by which other containers call the service.
allowHosts: [jobscope]
jobs:
  disk:
    command: [df, -Pk, .]
    cron: "*/5 * * * *"
    keep: 1d
