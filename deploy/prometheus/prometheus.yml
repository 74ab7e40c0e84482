global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alert ImgnfsDown goes by this job's name.
  - job_name: imgnfs
    static_configs:
      - targets: ["imgnfs:9049"]
