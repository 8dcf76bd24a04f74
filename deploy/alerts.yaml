# Prometheus alerting rules to start from. docs/operations.md says what to do about each.
groups:
  - name: tokenwheel
    rules:
      - alert: TokenwheelDown
        expr: up{job="tokenwheel"} == 0
        for: 1m
      - alert: TokenwheelDatabaseDown
        expr: tokenwheel_database_up == 0
        for: 1m
      - alert: TokenwheelFailingRequests
        expr: >-
          sum by (route) (rate(tokenwheel_http_requests_total{status="5xx"}[5m]))
          / sum by (route) (rate(tokenwheel_http_requests_total[5m])) > 0.01
        for: 5m
      - alert: TokenwheelTokensUnavailable
        expr: >-
          sum(rate(tokenwheel_token_requests_total{outcome="unavailable"}[5m]))
          / sum(rate(tokenwheel_token_requests_total[5m])) > 0.01
        for: 5m
      - alert: TokenwheelSlowTokens
        expr: >-
          histogram_quantile(0.99,
          sum by (le) (rate(tokenwheel_http_request_duration_seconds_bucket{route="/oauth/token"}[5m]))) > 0.25
        for: 10m
      - alert: TokenwheelTokenReuse
        expr: sum(increase(tokenwheel_token_requests_total{outcome="reuse"}[15m])) > 5
      - alert: TokenwheelManyRefusals
        expr: >-
          sum(rate(tokenwheel_token_requests_total{outcome="refused"}[10m]))
          / sum(rate(tokenwheel_token_requests_total[10m])) > 0.2
        for: 10m
      - alert: TokenwheelWebhooksStuck
        expr: max(min_over_time(tokenwheel_webhook_backlog[30m])) > 0
