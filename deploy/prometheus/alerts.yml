# Written by deploy/generate.py.
groups:
- name: streamest
  rules:
  - alert: StreamestShareHigh
    expr: (max by (cluster, namespace, job, study) (streamest_estimate_lower_ratio) > max by (cluster, namespace,
      job, study) (streamest_threshold_ratio) or max by (cluster, namespace, job, study) (streamest_last_window_estimate_lower_ratio)
      > max by (cluster, namespace, job, study) (streamest_threshold_ratio)) unless max by (cluster, namespace,
      job, study) (streamest_state{state="done"}) == 1
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: 'Study {{ $labels.study }}: the positive share is above its threshold.'
      runbook: docs/alerts.md#streamestsharehigh
  - alert: StreamestSegmentHigh
    expr: max by (cluster, namespace, job, study, segment) (streamest_segment_alarm) == 1 unless on (cluster, namespace,
      job, study) max by (cluster, namespace, job, study) (streamest_state{state="done"}) == 1
    for: 1m
    labels:
      severity: warning
    annotations:
      summary: 'Study {{ $labels.study }}: the segment {{ $labels.segment }} is above the threshold.'
      runbook: docs/alerts.md#streamestsegmenthigh
  - alert: StreamestShareChanged
    expr: max by (cluster, namespace, job, study) (streamest_change_alarm) == 1
    for: 1m
    labels:
      severity: warning
    annotations:
      summary: 'Study {{ $labels.study }}: the positive share has changed.{{ range printf "max by (segment) (streamest_segment_change_alarm{cluster=%q,namespace=%q,job=%q,study=%q})
        == 1" $labels.cluster $labels.namespace $labels.job $labels.study | query | sortByLabel "segment" }} Moved:
        {{ .Labels.segment }}.{{ end }}'
      runbook: docs/alerts.md#streamestsharechanged
  - alert: StreamestBudgetShort
    expr: max by (cluster, namespace, job, study) (streamest_warning{code="precision"}) == 1
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: 'Study {{ $labels.study }}: the budget will end before the wanted precision.'
      runbook: docs/alerts.md#streamestbudgetshort
  - alert: StreamestVotesStalled
    expr: max by (cluster, namespace, job, study) (rate(streamest_votes_total[10m])) == 0 and max by (cluster, namespace,
      job, study) (streamest_items{stage=~"filter|refine"}) > 0 and max by (cluster, namespace, job, study) (streamest_state{state="running"})
      == 1
    for: 20m
    labels:
      severity: warning
    annotations:
      summary: 'Study {{ $labels.study }}: requests are open and no votes come.'
      runbook: docs/alerts.md#streamestvotesstalled
  - alert: StreamestManyRejections
    expr: sum by (cluster, namespace, job, study) (max by (cluster, namespace, job, study, reason) (rate(streamest_rejected_total[15m])))
      > 0.1 * (max by (cluster, namespace, job, study) (rate(streamest_votes_total[15m])) + max by (cluster, namespace,
      job, study) (rate(streamest_verdicts_total[15m]))) and sum by (cluster, namespace, job, study) (max by (cluster,
      namespace, job, study, reason) (rate(streamest_rejected_total[15m]))) * 900 > 10 unless max by (cluster, namespace,
      job, study) (streamest_windows_settling)
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: 'Study {{ $labels.study }}: many entries are rejected.'
      runbook: docs/alerts.md#streamestmanyrejections
  - alert: StreamestUnresolvedItems
    expr: max by (cluster, namespace, job, study) (streamest_items_unresolved) > 0.01 * max by (cluster, namespace,
      job, study) (streamest_items{stage="counted"})
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: 'Study {{ $labels.study }}: many items are unresolved.'
      runbook: docs/alerts.md#streamestunresolveditems
  - alert: StreamestAmbiguousItems
    expr: max by (cluster, namespace, job, study) (streamest_warning{code="ambiguous"}) == 1
    for: 15m
    labels:
      severity: info
    annotations:
      summary: 'Study {{ $labels.study }}: the crowd is split on many items.'
      runbook: docs/alerts.md#streamestambiguousitems
  - alert: StreamestShareMoved
    expr: max by (cluster, namespace, job, study) (streamest_warning{code="moved"}) == 1
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: 'Study {{ $labels.study }}: the share has moved since the study began.'
      runbook: docs/alerts.md#streamestsharemoved
  - alert: StreamestAssumptions
    expr: max by (cluster, namespace, job, study) (streamest_warning{code="assumptions"}) == 1
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: 'Study {{ $labels.study }}: the votes break the interval''s assumptions.'
      runbook: docs/alerts.md#streamestassumptions
  - alert: StreamestSuspectVoter
    expr: max by (cluster, namespace, job, study) (streamest_warning{code="voter"}) == 1
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: 'Study {{ $labels.study }}: a voter always gives one answer, or guesses.'
      runbook: docs/alerts.md#streamestsuspectvoter
  - alert: StreamestStarved
    expr: max by (cluster, namespace, job, study) (streamest_warning{code="starved"}) == 1
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: 'Study {{ $labels.study }}: requests wait for a voter who is not there.'
      runbook: docs/alerts.md#streameststarved
  - alert: StreamestExpertStalled
    expr: max by (cluster, namespace, job, study) (rate(streamest_verdicts_total[10m])) == 0 and max by (cluster,
      namespace, job, study) (streamest_open_checks) > 0 and max by (cluster, namespace, job, study) (streamest_state{state="running"})
      == 1
    for: 20m
    labels:
      severity: warning
    annotations:
      summary: 'Study {{ $labels.study }}: checks are open and no verdicts come.'
      runbook: docs/alerts.md#streamestexpertstalled
  - alert: StreamestSourceStalled
    expr: ((max by (cluster, namespace, job, study, stream) (streamest_source_lag_seconds) > 600 and max by (cluster,
      namespace, job, study, stream) (streamest_source_lag_seconds) >= max by (cluster, namespace, job, study, stream)
      (streamest_source_lag_seconds offset 10m)) or (max by (cluster, namespace, job, study, stream) (streamest_source_silent_seconds)
      > 86400 and max by (cluster, namespace, job, study, stream) (streamest_source_silent_seconds) > on (cluster,
      namespace, job, study) group_left 2 * max by (cluster, namespace, job, study) (streamest_window_seconds)))
      unless on (cluster, namespace, job, study) max by (cluster, namespace, job, study) (streamest_state{state=~"paused|done"})
      == 1
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: 'Study {{ $labels.study }}: nothing new is read from the source {{ $labels.stream }}.'
      runbook: docs/alerts.md#streamestsourcestalled
  - alert: StreamestSourceUnreadable
    expr: max by (cluster, namespace, job, study, stream) (streamest_source_unreadable_ratio) > 0.5 unless on (cluster,
      namespace, job, study) max by (cluster, namespace, job, study) (streamest_state{state=~"paused|done"}) ==
      1
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: 'Study {{ $labels.study }}: most entries of the source {{ $labels.stream }} cannot be read.'
      runbook: docs/alerts.md#streamestsourceunreadable
  - alert: StreamestSourceGap
    expr: max by (cluster, namespace, job, study) (streamest_warning{code="gap"}) == 1
    for: 1m
    labels:
      severity: warning
    annotations:
      summary: 'Study {{ $labels.study }}: a source lost entries before they were read.'
      runbook: docs/alerts.md#streamestsourcegap
  - alert: StreamestNotAsDeclared
    expr: max by (cluster, namespace, job, study) (streamest_warning{code="declared"}) == 1
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: 'Study {{ $labels.study }}: it does not follow its studies file.'
      runbook: docs/alerts.md#streamestnotasdeclared
  - alert: StreamestJudge
    expr: max by (cluster, namespace, job, study) (streamest_warning{code="judge"}) == 1
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: 'Study {{ $labels.study }}: its judge has stopped, fails, or is often unclear.'
      runbook: docs/alerts.md#streamestjudge
  - alert: StreamestUnfunded
    expr: max by (cluster, namespace, job, study) (streamest_warning{code="unfunded"}) == 1
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: 'Study {{ $labels.study }}: its account cannot pay for it.'
      runbook: docs/alerts.md#streamestunfunded
  - alert: StreamestAccountLow
    expr: max by (cluster, namespace, job, account) (streamest_account_spent) > 0.9 * max by (cluster, namespace,
      job, account) (streamest_account_limit) unless max by (cluster, namespace, job, account) (streamest_account_period_end_timestamp_seconds)
      - time() < 0.2 * (max by (cluster, namespace, job, account) (streamest_account_period_end_timestamp_seconds)
      - max by (cluster, namespace, job, account) (streamest_account_period_start_timestamp_seconds))
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: 'Account {{ $labels.account }}: over nine tenths of its limit are spent.'
      runbook: docs/alerts.md#streamestaccountlow
  - alert: StreamestNoOwner
    expr: max by (cluster, namespace, job, study) (streamest_owned) == 0 and max by (cluster, namespace, job, study)
      (streamest_state{state="done"}) == 0
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: 'Study {{ $labels.study }}: no worker holds it.'
      runbook: docs/alerts.md#streamestnoowner
  - alert: StreamestHalted
    expr: max by (cluster, namespace, job, study) (streamest_warning{code="halted"}) == 1 or max by (cluster, namespace,
      job, study) (streamest_study_readable) == 0
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: 'Study {{ $labels.study }}: it cannot go on.'
      runbook: docs/alerts.md#streamesthalted
  - alert: StreamestDown
    expr: (max by (cluster, namespace, job) (last_over_time(streamest_server_up[1d]) or up{job=~"(.*/)?streamest"})
      unless on (cluster, namespace, job) streamest_server_up == 1) or absent(max by (cluster, namespace, job) (last_over_time(streamest_server_up[1d])
      or up{job=~"(.*/)?streamest"}))
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: No worker reaches Redis.
      runbook: docs/alerts.md#streamestdown
