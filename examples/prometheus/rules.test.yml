# promtool test rules rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m
tests:
  - name: a service or its store is down
    interval: 1m
    input_series:
      - series: 'up{job="jobscope",instance="a"}'
        values: 1 1 0x10
      - series: 'up{job="other",instance="c"}'
        values: 0x12
      - series: 'jobscope_store_up{instance="b"}'
        values: 1 1 0x10
    alert_rule_test:
      - eval_time: 3m
        alertname: JobscopeDown
        exp_alerts: []
      - eval_time: 5m
        alertname: JobscopeDown
        exp_alerts:
          - exp_labels: { job: jobscope, instance: a }
            exp_annotations: { summary: "a does not answer, or refuses the scraper's token." }
      - eval_time: 3m
        alertname: JobscopeStoreDown
        exp_alerts: []
      - eval_time: 5m
        alertname: JobscopeStoreDown
        exp_alerts:
          - exp_labels: { instance: b }
            exp_annotations: { summary: "b cannot use its store." }

  - name: a failure alerts once for two services, and the alert ends
    interval: 1m
    input_series:
      - series: 'jobscope_jobs_finished_total{type="backup",state="failed",instance="a"}'
        values: 3x5 4x30
      - series: 'jobscope_jobs_finished_total{type="backup",state="failed",instance="b"}'
        values: 3x5 4x30
    alert_rule_test:
      - eval_time: 5m
        alertname: JobscopeJobsFailing
        exp_alerts: []
      - eval_time: 7m
        alertname: JobscopeJobsFailing
        exp_alerts:
          - exp_labels: { type: backup }
            exp_annotations: { summary: "Jobs of backup have failed in the last 15 minutes." }
      - eval_time: 30m
        alertname: JobscopeJobsFailing
        exp_alerts: []

  - name: a job waits, and its type is not paused
    interval: 1m
    input_series:
      - series: 'jobscope_oldest_due_job_age_seconds{type="mail"}'
        values: 0+60x30
      - series: 'jobscope_type_paused{type="mail"}'
        values: 0x30
      - series: 'jobscope_oldest_due_job_age_seconds{type="held"}'
        values: 0+60x30
      - series: 'jobscope_type_paused{type="held"}'
        values: 1x30
    alert_rule_test:
      - eval_time: 18m
        alertname: JobscopeJobsWaiting
        exp_alerts: []
      - eval_time: 25m
        alertname: JobscopeJobsWaiting
        exp_alerts:
          - exp_labels: { type: mail }
            exp_annotations: { summary: "A job of mail has been due for more than 15 minutes." }

  - name: runs are slow
    interval: 1m
    input_series:
      - series: 'jobscope_run_duration_seconds_bucket{type="render",le="300"}'
        values: 0+5x30
      - series: 'jobscope_run_duration_seconds_bucket{type="render",le="900"}'
        values: 0+10x30
      - series: 'jobscope_run_duration_seconds_bucket{type="render",le="+Inf"}'
        values: 0+10x30
      - series: 'jobscope_run_duration_seconds_bucket{type="mail",le="300"}'
        values: 0+10x30
      - series: 'jobscope_run_duration_seconds_bucket{type="mail",le="900"}'
        values: 0+10x30
      - series: 'jobscope_run_duration_seconds_bucket{type="mail",le="+Inf"}'
        values: 0+10x30
    alert_rule_test:
      - eval_time: 20m
        alertname: JobscopeJobsSlow
        exp_alerts:
          - exp_labels: { type: render }
            exp_annotations: { summary: "One in twenty runs of render takes more than 5 minutes." }

  - name: a schedule has not succeeded
    interval: 5m
    input_series:
      - series: 'jobscope_schedule_last_success_timestamp_seconds{schedule="backup"}'
        values: 60x330
      - series: 'jobscope_schedule_last_success_timestamp_seconds{schedule="fresh"}'
        values: 60+300x330
      - series: 'jobscope_schedule_last_success_timestamp_seconds{schedule="new"}'
        values: 0x330
      - series: 'jobscope_schedule_last_success_timestamp_seconds{schedule="held"}'
        values: 60x330
      - series: 'jobscope_schedule_paused{schedule="held"}'
        values: 1x330
    alert_rule_test:
      - eval_time: 25h
        alertname: JobscopeScheduleStale
        exp_alerts: []
      - eval_time: 27h
        alertname: JobscopeScheduleStale
        exp_alerts:
          - exp_labels: { schedule: backup }
            exp_annotations: { summary: "backup has not succeeded for 26 hours." }
      - eval_time: 25h
        alertname: JobscopeScheduleNeverSucceeded
        exp_alerts: []
      - eval_time: 27h
        alertname: JobscopeScheduleNeverSucceeded
        exp_alerts:
          - exp_labels: { schedule: new }
            exp_annotations: { summary: "new has never succeeded." }
