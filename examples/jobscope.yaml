# What `npm start` serves. Run it from the repository's root:
#   jobscope serve --config examples/jobscope.yaml
jobs:
  # Spawns one checksum job for each file, then makes one digest of their results.
  # A run that falls due while the last one is unfinished is skipped.
  scan:
    module: ./scan.mjs
    finish: digest
    every: 1s
    payload: { folder: src }
    keep: 10m

  checksum:
    command: [cksum, --, "{path}"]
    key: "{path}"
    rate: 10/s
    timeout: 10s
    keep: 10m
    example: { path: package.json }

  disk:
    # df stands outside the pipe, where its failure would go unnoticed.
    shell: |
      usage=$(df -Pk .) &&
        printf '%s\n' "$usage" | awk 'NR == 2 { print $5 " used, " int($4 / 1024) " MiB free" }'
    cron: "*/2 * * * * *"
    keep: 10m

  # Add one, watch its live output in the dashboard, and cancel it.
  countdown:
    shell: for second in $(seq 30 -1 1); do echo "$second"; sleep 1; done
    timeout: 1m
    keep: 1h
