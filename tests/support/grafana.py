"""Asks a real Prometheus for the dashboard's panels as Grafana would, and fills it with simulated days."""

import json
import re
import subprocess
from collections import defaultdict

import httpx

from streamest.service import metrics
from tests.support.processes import ROOT, free_port, tool, wait_for

BOARD = json.loads((ROOT / "deploy/grafana/dashboards/streamest.json").read_text())
PANELS = {panel["title"]: panel for panel in BOARD["panels"] if panel["type"] != "row"}
# While nothing happens it scrapes only this often, and so looks back a little further.
IDLE_SECONDS = 1800
_POINTS, _SCRAPE_SECONDS = 720, 60


def _seconds(text):
    return int(text[:-1]) * {"h": 3600, "d": 86_400}[text[-1]]


class Scrapes:
    def __init__(self):
        self._samples = defaultdict(dict)

    def add(self, status, times, balances=(), namespace="production"):
        """Without a status, Redis is down."""
        lines = metrics.render([status] if status else [], [], bool(status), 1, balances).decode().splitlines()
        for name, _, value in (line.rpartition(" ") for line in lines if line.startswith("streamest_")):
            metric, _, labels = name.removesuffix("}").partition("{")
            name = f'{metric}{{{labels}{labels and ","}job="streamest",namespace="{namespace}"}}'
            self._samples[name] |= {at: f"{name} {value} {at}\n" for at in times}

    def serve(self, processes):
        folder = processes.folder
        lines = (own[at] for own in self._samples.values() for at in sorted(own))
        (folder / "samples").write_text("".join(lines) + "# EOF\n")
        fill = "tsdb", "create-blocks-from", "--max-block-duration=1000h", "openmetrics"
        subprocess.run([tool("promtool"), *fill, folder / "samples", folder / "tsdb"], check=True, capture_output=True)
        (folder / "empty.yml").write_text("{}")
        flags = "--storage.tsdb.retention.time=100y", f"--query.lookback-delta={IDLE_SECONDS + 1}s"
        return Prometheus(processes, folder / "empty.yml", *flags, namespace="production")


class Prometheus:
    def __init__(self, processes, config, *flags, namespace=""):
        self.chosen = {"$cluster": "", "$namespace": namespace, "$job": "streamest"}
        address = f"127.0.0.1:{free_port()}"
        places = f"--config.file={config}", f"--storage.tsdb.path={processes.folder}/tsdb"
        processes.start(tool("prometheus"), *places, f"--web.listen-address={address}", *flags)
        self._http = httpx.Client(base_url=f"http://{address}", trust_env=False, timeout=60)
        wait_for(self._is_ready)

    def _is_ready(self):
        try:
            return self._http.get("/-/ready").is_success
        except httpx.ConnectError:
            return False

    def close(self):
        self._http.close()

    def ask(self, query, **when):
        reply = self._http.post(f"/api/v1/query{'_range' * ('step' in when)}", data={"query": query, **when})
        assert reply.is_success, (query, reply.text)
        return reply.json()["data"]["result"]

    def panel(self, title, study, now, seconds=None, aligned=True):
        """By legend, its (time, value) pairs. Grafana aligns a range to its step."""
        panel, found = PANELS[title], {}
        scrape = _SCRAPE_SECONDS if seconds is None else 1
        seconds = seconds or _seconds(panel.get("timeFrom") or BOARD["time"]["from"].removeprefix("now-"))
        step = max(seconds // _POINTS, 1)
        span = {"start": (now - seconds) // step * step, "end": now // step * step, "step": step}
        span = span if aligned else span | {"start": now - seconds // step * step, "end": now}
        variables = self.chosen | {"$study": study, "$__rate_interval": f"{max(step + scrape, 4 * scrape)}s"}
        variables |= {"${__to:date:seconds}": str(now), "$__interval_ms": str(1000 * step)}
        for target in panel["targets"]:
            query = re.sub(r"\$([a-z_]+|{.*?})", lambda name: variables[name[0]], target["expr"])
            for series in self.ask(query, **({"time": now} if target.get("instant") else span)):
                legend = re.sub("{{(.*?)}}", lambda name, own=series: own["metric"][name[1]], target["legendFormat"])
                assert legend not in found, f"{title} has {legend} twice"
                found[legend] = [(at, float(value)) for at, value in series.get("values") or [series["value"]]]
        return found

    def shown(self, title, study, now):
        """What a panel of single values says: words or names, or else its numbers by legend."""
        panel, found = PANELS[title], {name: rows[-1][1] for name, rows in self.panel(title, study, now).items()}
        defaults = panel["fieldConfig"]["defaults"]
        if not found:
            return "" if panel["options"]["textMode"] == "name" else defaults["noValue"]
        if mappings := defaults.get("mappings"):
            return ", ".join(mappings[0]["options"][f"{value:g}"]["text"] for value in found.values())
        return ", ".join(sorted(found)) if panel["options"]["textMode"] == "name" else found
