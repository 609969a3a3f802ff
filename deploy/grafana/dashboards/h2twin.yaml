# Written by `h2twin dashboards write`. JSON is YAML too.
{
 "apiVersion": 1,
 "providers": [
  {
   "name": "h2twin",
   "type": "file",
   "folder": "h2twin",
   "options": {
    "path": "/etc/grafana/provisioning/dashboards/h2twin"
   }
  }
 ]
}
