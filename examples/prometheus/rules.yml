# Alerts for a jobscope service, for `rule_files` in prometheus.yml. The scrape job must be named "jobscope".
# Services that share a store report the same figures for it, so these combine them with `max`.
groups:
  - name: jobscope
    rules:
      - alert: JobscopeDown
        expr: up{job="jobscope"} == 0
        for: 2m
        annotations:
          summary: "{{ $labels.instance }} does not answer, or refuses the scraper's token."

      - alert: JobscopeStoreDown
        expr: jobscope_store_up == 0
        for: 2m
        annotations:
          summary: "{{ $labels.instance }} cannot use its store."

      - alert: JobscopeJobsFailing
        expr: max by (type) (increase(jobscope_jobs_finished_total{state="failed"}[15m])) > 0
        annotations:
          summary: "Jobs of {{ $labels.type }} have failed in the last 15 minutes."

      - alert: JobscopeJobsWaiting
        expr: max by (type) (jobscope_oldest_due_job_age_seconds) > 900 unless max by (type) (jobscope_type_paused) > 0
        for: 5m
        annotations:
          summary: "A job of {{ $labels.type }} has been due for more than 15 minutes."

      # Run times are counted by each service for its own workers, so these are added up.
      - alert: JobscopeJobsSlow
        expr: histogram_quantile(0.95, sum by (type, le) (rate(jobscope_run_duration_seconds_bucket[30m]))) > 300
        for: 10m
        annotations:
          summary: "One in twenty runs of {{ $labels.type }} takes more than 5 minutes."

      # For daily schedules. Copy it with another selector and age for the others.
      - alert: JobscopeScheduleStale
        expr: >
          time() - max by (schedule) (jobscope_schedule_last_success_timestamp_seconds > 0) > 26 * 3600
          unless max by (schedule) (jobscope_schedule_paused) > 0
        annotations:
          summary: "{{ $labels.schedule }} has not succeeded for 26 hours."

      - alert: JobscopeScheduleNeverSucceeded
        expr: >
          max by (schedule) (jobscope_schedule_last_success_timestamp_seconds) == 0
          unless max by (schedule) (jobscope_schedule_paused) > 0
        for: 26h
        annotations:
          summary: "{{ $labels.schedule }} has never succeeded."
