# Each alert has an entry in docs/guides/runbook.md. `critical`: desks are missing levels. `warning`: levels may be poor, or
# soon missing. `info`: the index rules are at work and nothing is broken.
groups:
  - name: gearing-publication
    rules:
      - alert: GearingMissedMinute
        # The engine knows its timetable: nothing is overdue in a blackout, a break, overnight or on a holiday.
        expr: min by (book) (gearing_book_overdue_seconds) > 30
        for: 20s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.book }}: a level or close is overdue. This is not a blackout."
          runbook: docs/guides/runbook.md#gearingmissedminute

      - alert: GearingNoOwner
        # The look back keeps a book in sight after every worker that knew it has died.
        expr: max by (book) (last_over_time(gearing_book_running[1h])) unless max by (book) (gearing_book_running) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.book }}: no worker is running this book."
          runbook: docs/guides/runbook.md#gearingnoowner

      - alert: GearingIndexHalted
        expr: max by (book, index) (gearing_index_phase{phase="halted"})
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.index }} is halted: it lacks a value and will not guess, or it is suspended."
          runbook: docs/guides/runbook.md#gearingindexhalted

      - alert: GearingIndexEnded
        # For a day, and not for an index that was retired above zero.
        expr: |
          max by (book, index) (gearing_index_level) == 0
          and on (book, index) gearing_index_phase{phase="ended"}
          and on (book, index) max by (book, index) (gearing_index_published_timestamp_seconds)
            > on (book) group_left max by (book) (gearing_book_clock_timestamp_seconds) - 86400
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.index }} reached 0 and has ended."
          runbook: docs/guides/runbook.md#gearingindexended

      - alert: GearingCloseNotOfficial
        expr: min by (book, index) (gearing_index_close_official) == 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.index }} closed on a last price, without an official close."
          runbook: docs/guides/runbook.md#gearingclosenotofficial

      - alert: GearingProviderGap
        expr: max by (book, index) (abs(gearing_index_provider_gap_bp)) > 5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.index }} is over 5 basis points from the provider's own level."
          runbook: docs/guides/runbook.md#gearingprovidergap

  - name: gearing-notes
    rules:
      - alert: GearingNoteDisparity
        expr: max by (book, index) (abs(gearing_note_disparity_ratio) > gearing_note_disparity_limit_ratio)
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.index }} trades further from its value than its limit."
          runbook: docs/guides/runbook.md#gearingnotedisparity

      - alert: GearingNoteRedemption
        expr: sum by (book) (increase(gearing_published_messages_total{type="redemption"}[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.book }}: a note has met a ground for early redemption."
          runbook: docs/guides/runbook.md#gearingnoteredemption

  - name: gearing-resets
    rules:
      - alert: GearingNearTrigger
        expr: min by (book, index) (gearing_index_trigger_distance_ratio / gearing_index_trigger_ratio) < 0.2
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.index }}: the underlying has gone over 80% of the way to the trigger."
          runbook: docs/guides/runbook.md#gearingneartrigger

      - alert: GearingTriggered
        expr: max by (book, index) (gearing_index_resumes_timestamp_seconds)
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.index }} is resetting. The blackout is planned; levels resume at {{ $value | humanizeTimestamp }}."
          runbook: docs/guides/runbook.md#gearingtriggered

  - name: gearing-input
    rules:
      - alert: GearingStaleFeed
        expr: |
          min by (book, index) (gearing_index_price_age_seconds)
            > on (book) group_left max by (book) (gearing_book_stale_after_seconds)
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.index }} is publishing on prices older than stale_after."
          runbook: docs/guides/runbook.md#gearingstalefeed

      - alert: GearingOldRate
        # A weekly bill rate is ten days old when a holiday moves its auction.
        expr: min by (book, symbol) (gearing_rate_age_seconds) > 11 * 86400
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.book }}: the rate {{ $labels.symbol }} is over 11 days old."
          runbook: docs/guides/runbook.md#gearingoldrate

      - alert: GearingLag
        expr: sum by (book) (gearing_consumer_lag_messages) > 10000
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.book }} is over 10,000 messages behind its input."
          runbook: docs/guides/runbook.md#gearinglag

      - alert: GearingRejects
        expr: sum by (book, reason) (increase(gearing_rejected_events_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.book }} is rejecting events: {{ $labels.reason }}."
          runbook: docs/guides/runbook.md#gearingrejects

      - alert: GearingDoubts
        # Late input is ordinary for a second or two, and has the next alert.
        expr: sum by (book, reason) (increase(gearing_doubted_messages_total{reason!="late_input"}[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.book }} has published on suspect input: {{ $labels.reason }}."
          runbook: docs/guides/runbook.md#gearingdoubts

      - alert: GearingLateInputWaiting
        expr: max by (book) (gearing_late_input_waiting_seconds) > 60
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.book }}: late input has waited over a minute, and levels or closes may be wrong without it."
          runbook: docs/guides/runbook.md#gearinglateinputwaiting

      - alert: GearingCloseOverdue
        expr: max by (book) (gearing_held_close_age_seconds) > 900
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.book }}: a held close has waited over 15 minutes for an operator to release it."
          runbook: docs/guides/runbook.md#gearingcloseoverdue

      - alert: GearingRequestWaiting
        expr: max by (book) (gearing_requests_waiting) > 0
        for: 5m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.book }}: a request has waited over five minutes for a second operator."
          runbook: docs/guides/runbook.md#gearingrequestwaiting

      - alert: GearingRequestRefused
        expr: sum by (book) (increase(gearing_requests_refused_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.book }}: an operator's request was refused."
          runbook: docs/guides/runbook.md#gearingrequestrefused

      - alert: GearingFailover
        expr: max by (book, source) (gearing_failover_symbols) > 0
        for: 30s
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.book }}: the backup source {{ $labels.source }} has taken over {{ $value }} symbols."
          runbook: docs/guides/runbook.md#gearingfailover

      - alert: GearingSchemaRegistryDown
        expr: max by (book) (gearing_schema_registry_down) == 1
        for: 20s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.book }}: time stands still, because the schema registry cannot be used."
          runbook: docs/guides/runbook.md#gearingschemaregistrydown

      - alert: GearingBookGap
        expr: max by (book) (gearing_book_gaps) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.book }} will soon lack a bond or a year of weights."
          runbook: docs/guides/runbook.md#gearingbookgap

  - name: gearing-workers
    rules:
      - alert: GearingWorkerDown
        expr: up{job="gearing"} == 0 or absent(up{job="gearing"})
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "A worker does not answer Prometheus."
          runbook: docs/guides/runbook.md#gearingworkerdown

      - alert: GearingBookFailing
        expr: sum by (book) (increase(gearing_book_failures_total[10m])) > 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.book }} keeps stopping on errors and recovering."
          runbook: docs/guides/runbook.md#gearingbookfailing

      - alert: GearingEditRefused
        expr: gearing_book_edit_refused == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.book }}: the edit on {{ $labels.instance }} is refused. The book runs as it was."
          runbook: docs/guides/runbook.md#gearingeditrefused

      - alert: GearingFileOutdated
        expr: gearing_book_file_outdated == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.book }}: the file on {{ $labels.instance }} is older than the running book."
          runbook: docs/guides/runbook.md#gearingfileoutdated

      - alert: GearingBookGivenUp
        expr: gearing_book_given_up == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot run {{ $labels.book }}, and has left it to the other workers."
          runbook: docs/guides/runbook.md#gearingbookgivenup

      - alert: GearingMqttDenied
        expr: increase(gearing_mqtt_denied_messages_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The MQTT broker refuses messages from {{ $labels.instance }}. Kafka is not affected."
          runbook: docs/guides/runbook.md#gearingmqttdenied

      - alert: GearingMqttDown
        expr: gearing_mqtt_connected == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reach MQTT. Kafka is not affected."
          runbook: docs/guides/runbook.md#gearingmqttdown

  - name: gearing-history
    rules:
      - alert: GearingHistoryDown
        expr: up{job="gearing-history"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The history server {{ $labels.instance }} does not answer."
          runbook: docs/guides/runbook.md#gearinghistorydown

      - alert: GearingHistoryNotCurrent
        expr: gearing_history_current == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The history server {{ $labels.instance }} has old figures. Its /readyz says why."
          runbook: docs/guides/runbook.md#gearinghistorynotcurrent

      - alert: GearingHistoryDiskLow
        expr: gearing_history_disk_free_bytes < 1e9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The history server {{ $labels.instance }} has under 1 GB of disk left."
          runbook: docs/guides/runbook.md#gearinghistorydisklow

      - alert: GearingHistoryMissingDays
        expr: gearing_history_missing_spans > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.book }}: Kafka dropped messages before the history server had read them."
          runbook: docs/guides/runbook.md#gearinghistorymissingdays

      - alert: GearingEndOfDayFailing
        expr: gearing_history_fault{part="end_of_day"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The history server {{ $labels.instance }} cannot write its end-of-day files."
          runbook: docs/guides/runbook.md#gearingendofdayfailing
