# Written by `h2twin dashboards write`. JSON is YAML too.
{
 "apiVersion": 1,
 "groups": [
  {
   "orgId": 1,
   "name": "h2twin",
   "folder": "h2twin",
   "interval": "30s",
   "rules": [
    {
     "condition": "C",
     "data": [
      {
       "datasourceUid": "h2twin",
       "model": {
        "refId": "A",
        "datasource": {
         "type": "influxdb",
         "uid": "h2twin"
        },
        "query": "SELECT max(\"trips\") FROM \"status\" WHERE $timeFilter GROUP BY \"plant\", \"asset\"",
        "rawQuery": true,
        "alias": "",
        "resultFormat": "time_series"
       },
       "refId": "A",
       "relativeTimeRange": {
        "from": 60,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "refId": "B",
        "type": "reduce",
        "expression": "A",
        "reducer": "last"
       },
       "refId": "B",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "refId": "C",
        "type": "threshold",
        "expression": "B",
        "conditions": [
         {
          "evaluator": {
           "type": "gt",
           "params": [
            0
           ]
          }
         }
        ]
       },
       "refId": "C",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       }
      }
     ],
     "execErrState": "Error",
     "for": "0s",
     "noDataState": "OK",
     "title": "A rig has tripped",
     "annotations": {
      "summary": "{{ $labels.asset }} of {{ $labels.plant }} is in its safe state until the trip is acknowledged."
     },
     "labels": {
      "severity": "critical"
     },
     "uid": "h2twin-trip"
    },
    {
     "condition": "C",
     "data": [
      {
       "datasourceUid": "h2twin",
       "model": {
        "refId": "A",
        "datasource": {
         "type": "influxdb",
         "uid": "h2twin"
        },
        "query": "SELECT last(\"silent_s\") FROM \"status\" WHERE $timeFilter GROUP BY \"plant\", \"asset\"",
        "rawQuery": true,
        "alias": "",
        "resultFormat": "time_series"
       },
       "refId": "A",
       "relativeTimeRange": {
        "from": 180,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "refId": "B",
        "type": "reduce",
        "expression": "A",
        "reducer": "last"
       },
       "refId": "B",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "refId": "C",
        "type": "threshold",
        "expression": "B",
        "conditions": [
         {
          "evaluator": {
           "type": "gt",
           "params": [
            180
           ]
          }
         }
        ]
       },
       "refId": "C",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       }
      }
     ],
     "execErrState": "Error",
     "for": "0s",
     "noDataState": "Alerting",
     "title": "A rig is silent",
     "annotations": {
      "summary": "No sample from {{ $labels.asset }} of {{ $labels.plant }}. If no rig is named, the historian is not writing."
     },
     "labels": {
      "severity": "critical"
     },
     "uid": "h2twin-silent"
    },
    {
     "condition": "C",
     "data": [
      {
       "datasourceUid": "h2twin",
       "model": {
        "refId": "A",
        "datasource": {
         "type": "influxdb",
         "uid": "h2twin"
        },
        "query": "SELECT last(\"best_effort\") FROM \"plans\" WHERE \"current\" = true AND $timeFilter GROUP BY \"plant\"",
        "rawQuery": true,
        "alias": "",
        "resultFormat": "time_series"
       },
       "refId": "A",
       "relativeTimeRange": {
        "from": 86400,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "refId": "B",
        "type": "reduce",
        "expression": "A",
        "reducer": "last"
       },
       "refId": "B",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "refId": "C",
        "type": "threshold",
        "expression": "B",
        "conditions": [
         {
          "evaluator": {
           "type": "gt",
           "params": [
            0
           ]
          }
         }
        ]
       },
       "refId": "C",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       }
      }
     ],
     "execErrState": "Error",
     "for": "0s",
     "noDataState": "OK",
     "title": "A contract is threatened: no plan meets it",
     "annotations": {
      "summary": "The plan of {{ $labels.plant }} misses a contract or a final level. Its notes say which."
     },
     "labels": {
      "severity": "warning"
     },
     "uid": "h2twin-best-effort"
    },
    {
     "condition": "C",
     "data": [
      {
       "datasourceUid": "h2twin",
       "model": {
        "refId": "A",
        "datasource": {
         "type": "influxdb",
         "uid": "h2twin"
        },
        "query": "SELECT last(\"fallback\") FROM \"plans\" WHERE \"current\" = true AND $timeFilter GROUP BY \"plant\"",
        "rawQuery": true,
        "alias": "",
        "resultFormat": "time_series"
       },
       "refId": "A",
       "relativeTimeRange": {
        "from": 86400,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "refId": "B",
        "type": "reduce",
        "expression": "A",
        "reducer": "last"
       },
       "refId": "B",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "refId": "C",
        "type": "threshold",
        "expression": "B",
        "conditions": [
         {
          "evaluator": {
           "type": "gt",
           "params": [
            0
           ]
          }
         }
        ]
       },
       "refId": "C",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       }
      }
     ],
     "execErrState": "Error",
     "for": "0s",
     "noDataState": "OK",
     "title": "A fallback plan is in force",
     "annotations": {
      "summary": "{{ $labels.plant }} has no prices or no solution, and serves its contracts at any cost."
     },
     "labels": {
      "severity": "warning"
     },
     "uid": "h2twin-fallback"
    },
    {
     "condition": "C",
     "data": [
      {
       "datasourceUid": "h2twin",
       "model": {
        "refId": "A",
        "datasource": {
         "type": "influxdb",
         "uid": "h2twin"
        },
        "query": "SELECT (sum(\"planned_kg\") - sum(\"delivered_kg\")) / sum(\"planned_kg\") FROM \"account\" WHERE $timeFilter GROUP BY \"plant\", \"asset\"",
        "rawQuery": true,
        "alias": "",
        "resultFormat": "time_series"
       },
       "refId": "A",
       "relativeTimeRange": {
        "from": 3600,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "refId": "B",
        "type": "reduce",
        "expression": "A",
        "reducer": "last"
       },
       "refId": "B",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "refId": "C",
        "type": "threshold",
        "expression": "B",
        "conditions": [
         {
          "evaluator": {
           "type": "gt",
           "params": [
            0.1
           ]
          }
         }
        ]
       },
       "refId": "C",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       }
      }
     ],
     "execErrState": "Error",
     "for": "10m",
     "noDataState": "OK",
     "title": "A contract is threatened: deliveries are behind the plan",
     "annotations": {
      "summary": "{{ $labels.asset }} of {{ $labels.plant }} is more than 10% short of the last hour's plan."
     },
     "labels": {
      "severity": "warning"
     },
     "uid": "h2twin-behind"
    },
    {
     "condition": "C",
     "data": [
      {
       "datasourceUid": "h2twin",
       "model": {
        "refId": "A",
        "datasource": {
         "type": "influxdb",
         "uid": "h2twin"
        },
        "query": "SELECT (sum(\"planned_mwh\") - sum(\"delivered_mwh\")) / sum(\"planned_mwh\") FROM \"account\" WHERE $timeFilter GROUP BY \"plant\", \"asset\"",
        "rawQuery": true,
        "alias": "",
        "resultFormat": "time_series"
       },
       "refId": "A",
       "relativeTimeRange": {
        "from": 3600,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "refId": "B",
        "type": "reduce",
        "expression": "A",
        "reducer": "last"
       },
       "refId": "B",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "refId": "C",
        "type": "threshold",
        "expression": "B",
        "conditions": [
         {
          "evaluator": {
           "type": "gt",
           "params": [
            0.1
           ]
          }
         }
        ]
       },
       "refId": "C",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       }
      }
     ],
     "execErrState": "Error",
     "for": "10m",
     "noDataState": "OK",
     "title": "A contract is threatened: deliveries of energy are behind the plan",
     "annotations": {
      "summary": "{{ $labels.asset }} of {{ $labels.plant }} is more than 10% short of the last hour's plan."
     },
     "labels": {
      "severity": "warning"
     },
     "uid": "h2twin-behind-energy"
    }
   ]
  }
 ]
}
