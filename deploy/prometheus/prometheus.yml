global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: gearing
    static_configs:
      - targets: ["engine:9464"]
  - job_name: gearing-history
    static_configs:
      - targets: ["history:8464"]
