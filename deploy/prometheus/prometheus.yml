global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # Each replica by its own address: through the balancer, every scrape would read a different one.
  - job_name: beampick
    dns_sd_configs:
      - names: [beampick]
        type: A
        port: 8000
        refresh_interval: 15s
