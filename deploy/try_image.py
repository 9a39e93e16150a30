"""Builds the image without a container engine, and runs the manifests' command in it. Needs root, on Debian.

The Dockerfile's base is replaced by Debian with its own Python, so nothing is pulled from a registry.
"""

import json
import re
import shutil
import ssl
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import httpx
import yaml

from tests.support.processes import ROOT, Processes, RedisProcess, free_port, wait_for

_DOCKERFILE = ROOT / "deploy/Dockerfile"
_CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"
_PACKAGES = "python3,python3-venv,python-is-python3,ca-certificates"


def _output(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def _build(buildah: list[str], folder: Path) -> str:
    """Returns a container of the image."""
    [tag] = set(re.findall(r"^FROM (\S+)", _DOCKERFILE.read_text(), re.MULTILINE))
    _output("debootstrap", "--variant=minbase", f"--include={_PACKAGES}", "bookworm", folder / "base")
    # pip must trust what this machine trusts, such as a mirror.
    shutil.copy(ssl.get_default_verify_paths().cafile or _CERTIFICATES, folder / f"base{_CERTIFICATES}")
    base = _output(*buildah, "from", "scratch")
    _output(*buildah, "copy", base, folder / "base", "/")
    _output(
        *buildah, "config", "--env", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "--env", f"PIP_CERT={_CERTIFICATES}", base
    )
    _output(*buildah, "commit", base, tag)
    _output(*buildah, "build", "--isolation", "chroot", "--pull-never", "-f", _DOCKERFILE, "-t", "streamest", ROOT)
    return _output(*buildah, "from", "--pull-never", "streamest")


def _passes(http: httpx.Client, path: str) -> bool:
    with suppress(httpx.TransportError):
        return http.get(path).is_success
    return False


def _study(http: httpx.Client) -> dict[str, float]:
    http.put("", json={"budget": 600}).raise_for_status()
    http.post("items", json=[{"item": str(number)} for number in range(1000)]).raise_for_status()
    http.post("start").raise_for_status()
    while not (claimed := http.post("claims", json={"count": 100, "wait": 5}).raise_for_status().json())["done"]:
        votes = [
            {"item": r["item"], "request": r["request"], "vote": r["item"][-1] == "0"} for r in claimed["requests"]
        ]
        http.post("votes", json=votes).raise_for_status()
    return dict(http.get("").json())


def main() -> None:
    pod = yaml.safe_load((ROOT / "k8s/base/deployment.yaml").read_text())["spec"]["template"]["spec"]
    [worker], address = pod["containers"], f"127.0.0.1:{free_port()}"
    with tempfile.TemporaryDirectory() as scratch, Processes(folder := Path(scratch)) as processes:
        buildah = ["buildah", "--storage-driver", "vfs", "--root", f"{folder}/root", "--runroot", f"{folder}/run"]
        container = _build(buildah, folder)
        config = json.loads(_output(*buildah, "inspect", container))["OCIv1"]["config"]
        (folder / "studies").mkdir(mode=0o755)
        shutil.copy(ROOT / "k8s/base/studies.toml", folder / "studies")
        given = {"LISTEN": address, "REDIS": RedisProcess(processes, "redis").url, "TOKEN": "token"}
        run = [*buildah, "run", "--isolation", "chroot", "--volume", f"{folder}/studies:/etc/streamest:ro"]
        run += [f"--env=STREAMEST_{name}={value}" for name, value in given.items()]
        if (user := _output(*run, container, "id", "-u")) != str(pod["securityContext"]["runAsUser"]):
            raise SystemExit(f"the image runs as {user}, and the manifest as another user.")
        started = processes.start(*run, container, *config["Entrypoint"], *worker["args"])
        paths = [probe["httpGet"]["path"] for name, probe in worker.items() if name.endswith("Probe")]
        client = {"headers": {"Authorization": "Bearer token"}, "trust_env": False, "follow_redirects": True}
        try:
            with httpx.Client(base_url=f"http://{address}", **client) as http:
                for path in (*paths, "/metrics", "/label", "/v1/studies/example"):
                    wait_for(lambda path=path: _passes(http, path), 60)
            with httpx.Client(base_url=f"http://{address}/v1/studies/trial", timeout=60, **client) as http:
                status = _study(http)
        finally:
            started.terminate()
            started.wait()
            print(started.log.read_text())
        if not status["low"] < 0.1 < status["high"]:
            raise SystemExit(f"the study missed its share of 10%: {status}")
        print(f"As user {user}, the probes passed, and {status['votes']} votes found {status['estimate']:.1%} of 10%.")


if __name__ == "__main__":
    main()
