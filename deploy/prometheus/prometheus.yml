# A whole configuration for one gateway. The alerts and the dashboard need this job name.
global:
  scrape_interval: 30s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: edge-estimator
    static_configs:
      - targets: ["127.0.0.1:9477"]
