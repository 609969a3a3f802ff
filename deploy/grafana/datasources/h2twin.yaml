# Written by `h2twin dashboards write`. JSON is YAML too.
{
 "apiVersion": 1,
 "datasources": [
  {
   "name": "h2twin",
   "uid": "h2twin",
   "type": "influxdb",
   "access": "proxy",
   "url": "${H2TWIN_INFLUX_URL}",
   "jsonData": {
    "version": "InfluxQL",
    "dbName": "${H2TWIN_INFLUX_DATABASE}",
    "httpMode": "POST",
    "httpHeaderName1": "Authorization",
    "timeInterval": "1s"
   },
   "secureJsonData": {
    "httpHeaderValue1": "Token ${H2TWIN_INFLUX_TOKEN}"
   }
  }
 ]
}
