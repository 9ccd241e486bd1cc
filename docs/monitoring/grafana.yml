# Grafana reads this one file both as its data sources and as its dashboard providers.
apiVersion: 1
datasources:
  - {name: Prometheus, type: prometheus, access: proxy, url: "http://prometheus:9090", isDefault: true}
providers:
  - {name: pgherald, type: file, options: {path: /etc/pgherald/dashboard.json}}
