"""Writes the Grafana dashboard, the alert rules and the demo's studies. Run it with `make monitoring`."""

import json
from pathlib import Path

import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.alerts import alert_rules
from deploy.dashboard import study_dashboard
from streamest.lab.pipeline import STUDIES

HERE = Path(__file__).parent


def files() -> dict[Path, str]:
    board = json.loads(JSONEncoder().encode(study_dashboard()))
    return {
        **dict.fromkeys((HERE / "studies/studies.toml", HERE.parent / "k8s/overlays/sidecar/studies.toml"), STUDIES),
        HERE / "grafana/dashboards/streamest.json": json.dumps(board, indent=1, sort_keys=True) + "\n",
        HERE / "prometheus/alerts.yml": "# Written by deploy/generate.py.\n"
        + yaml.safe_dump(alert_rules(), sort_keys=False, width=110),
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)
