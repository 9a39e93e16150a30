"""Writes the Grafana dashboard, the alert rules and the demo's studies. Run it with `make monitoring`."""

import json
from pathlib import Path

import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.alerts import alert_rules
from deploy.dashboard import study_dashboard
from streamest.lab.pipeline import STUDIES

HERE = Path(__file__).parent


def _yaml(content: object) -> str:
    return "# Written by deploy/generate.py.\n" + yaml.safe_dump(content, sort_keys=False, width=110)


def files() -> dict[Path, str]:
    board = json.loads(JSONEncoder().encode(study_dashboard()))
    rules, component = alert_rules(), HERE.parent / "k8s/components/monitoring"
    resource = {"apiVersion": "monitoring.coreos.com/v1", "kind": "PrometheusRule", "metadata": {"name": "streamest"}}
    # Kustomize reads no file outside its folder, so the component has copies.
    return {
        component / "dashboard.json": json.dumps(board, separators=(",", ":"), sort_keys=True) + "\n",
        component / "rules.yaml": _yaml(resource | {"spec": rules}),
        **dict.fromkeys((HERE / "studies/studies.toml", HERE.parent / "k8s/overlays/sidecar/studies.toml"), STUDIES),
        HERE / "grafana/dashboards/streamest.json": json.dumps(board, indent=1, sort_keys=True) + "\n",
        HERE / "prometheus/alerts.yml": _yaml(rules),
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)
