import json
import os
import re
import subprocess
import tomllib

import httpx
import pytest
import yaml

from streamest.cli.app import build
from streamest.store.embedded import server_binary
from tests.support.processes import ROOT, STREAMEST, WorkerProcess, free_port, run, run_json, tool, wait_for

FOLDERS = ["base", "overlays/sidecar", "overlays/redis"]


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def rendered(folder):
    return output(tool("kubectl"), "kustomize", ROOT / "k8s" / folder)


def pods(folder):
    documents = list(yaml.safe_load_all(rendered(folder)))
    specs = {d["metadata"]["name"]: d["spec"]["template"]["spec"] for d in documents if "template" in d.get("spec", {})}
    return specs, documents


@pytest.mark.parametrize("folder", FOLDERS)
def test_the_manifests_are_valid_and_restricted(folder):
    report = output(tool("kubernetes-validate"), "--strict", "-", input=rendered(folder))
    assert "deployment/streamest" in report.lower()
    for pod in pods(folder)[0].values():
        assert pod["securityContext"]["runAsNonRoot"]
        assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        for container in pod["containers"] + pod.get("initContainers", []):
            context = container["securityContext"]
            assert (context["allowPrivilegeEscalation"], context["capabilities"]) == (False, {"drop": ["ALL"]})
            assert container["resources"]["limits"]["memory"]


def test_only_the_monitoring_component_needs_the_operator_and_the_stack_finds_its_parts():
    plain, monitored = (
        {d["kind"] + d["metadata"]["name"]: d for d in pods(f)[1]} for f in ("base", "overlays/monitoring")
    )
    assert not any("coreos" in each["apiVersion"] for each in plain.values())
    added = {each["kind"]: each for name, each in monitored.items() if name not in plain}
    for kind in ("PodMonitor", "PrometheusRule"):
        assert added[kind]["metadata"]["labels"] == {"release": "kube-prometheus-stack"}
    assert all(monitored[name] == each for name, each in plain.items())
    labels = plain["Deploymentstreamest"]["spec"]["template"]["metadata"]["labels"]
    assert added["PodMonitor"]["spec"]["selector"]["matchLabels"] == labels
    assert added["PrometheusRule"]["spec"] == yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())
    assert added["ConfigMap"]["metadata"]["labels"]["grafana_dashboard"] == "1"
    assert json.loads(added["ConfigMap"]["data"]["streamest.json"])["uid"] == "streamest"
    # kubectl apply keeps a copy of each object in an annotation, which has this limit.
    assert len(json.dumps(added["ConfigMap"])) < 256 * 1024


def test_the_dockerfile_passes_hadolint():
    assert output(tool("hadolint"), ROOT / "deploy/Dockerfile") == ""


def test_the_compose_file_is_valid_and_its_commands_exist():
    services = json.loads(
        output(tool("docker-compose"), "-f", ROOT / "deploy/compose.yaml", "config", "--format", "json")
    )["services"]
    ours = {name: service for name, service in services.items() if "build" in service}
    assert [build().parse_args(s["command"], exit_on_error=False)[0].__name__ for s in ours.values()] == [
        "demo",
        "worker",
        "worker",
    ]
    mounted = [
        volume["source"] for s in services.values() for volume in s.get("volumes", []) if volume["type"] == "bind"
    ]
    assert all(map(os.path.exists, mounted))
    scraped = yaml.safe_load((ROOT / "deploy/prometheus/prometheus.yml").read_text())["scrape_configs"][0]
    assert scraped["static_configs"][0]["targets"] == [f"{name}:9464" for name in ours if name != "pipeline"]


def test_the_demo_crowd_leaves_the_study_to_the_servers_workers(redis, processes):
    worker = WorkerProcess(processes, redis.url)
    status = run_json("demo", "--crowd-only", "--study", "demo", "--budget", 500, "--seconds", 0, "--redis", redis.url)
    assert (status["state"], status["owner"]) == ("done", worker.name)


def environment(container, secret):
    """What the kubelet would give the container."""
    found = {}
    for variable in container["env"]:
        given = variable.get("value") or secret[variable["valueFrom"]["secretKeyRef"]["key"]]
        found[variable["name"]] = expand(given, found)
    return found


def expand(text, variables):
    return re.sub(r"\$\((\w+)\)", lambda name: variables[name[1]], text)


@pytest.mark.parametrize("folder", FOLDERS)
def test_two_replicas_run_on_the_manifests_own_command_environment_and_probes(folder, redis, processes, tmp_path):
    specs, documents = pods(folder)
    worker = specs["streamest"].get("initContainers", specs["streamest"]["containers"])[0]
    secret = {"redis-url": redis.url, "token": "t0ken", "redis-password": "passw0rd"}
    variables = environment(worker, secret)
    if valkey := specs.get("streamest-valkey"):
        [container], port = valkey["containers"], free_port()
        arguments = [
            expand(part, environment(container, secret)).replace("/data", str(tmp_path)) for part in container["args"]
        ]
        processes.start(server_binary(), *arguments, "--port", port, "--bind", "127.0.0.1")
        variables["STREAMEST_REDIS"] = variables["STREAMEST_REDIS"].replace(
            "streamest-valkey:6379", f"127.0.0.1:{port}"
        )
    for name, text in next(d for d in documents if d["kind"] == "ConfigMap")["data"].items():
        (tmp_path / name).write_text(text)
    arguments = [part.replace(worker["volumeMounts"][0]["mountPath"], str(tmp_path)) for part in worker["args"]]
    study = min(tomllib.loads(text)["studies"])
    assert worker["lifecycle"]["preStop"]["exec"]["command"][0] == "sleep"
    [declared] = worker["ports"]
    assert variables["STREAMEST_LISTEN"] == f"0.0.0.0:{declared['containerPort']}"
    assert 'ENTRYPOINT ["streamest"]' in (ROOT / "deploy/Dockerfile").read_text()
    [scrape] = yaml.safe_load((ROOT / "k8s/components/monitoring/pod-monitor.yaml").read_text())["spec"][
        "podMetricsEndpoints"
    ]
    probes = [scrape, *(probe["httpGet"] for name, probe in worker.items() if name.endswith("Probe"))]

    # Only the address differs, so that the test stays on loopback. A Service may add the second variable.
    addresses = [f"127.0.0.1:{free_port()}" for _ in range(2)]
    for address in addresses:
        local = {"STREAMEST_LISTEN": address, "STREAMEST_REDIS_PORT": "tcp://service:6379"}
        processes.start(*STREAMEST, *arguments, env=os.environ | variables | local)
    for address in addresses:
        with httpx.Client(base_url=f"http://{address}", trust_env=False) as http:

            def passes(path, http=http):
                try:
                    return http.get(path).is_success
                except httpx.ConnectError:
                    return False

            assert all(
                probe["port"] == declared["name"] and wait_for(lambda p=probe: passes(p["path"])) for probe in probes
            )
            assert wait_for(lambda: passes(f"/v1/studies/{study}"))
            post = {"url": f"/v1/studies/{study}/items", "json": {"item": address}}
            assert http.post(**post).status_code == 401
            assert http.post(**post, headers={"Authorization": "Bearer t0ken"}).is_success


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[studies.a]\nbudget = 5", "study a: a budget of 5"),
        ("[a]\nbudget = 500", r"\[studies.NAME\]"),
        ("budget 5", "TOML"),
    ],
)
def test_a_bad_studies_file_is_refused(tmp_path, text, cause):
    (tmp_path / "studies.toml").write_text(text)
    done = run("worker", "--studies", tmp_path / "studies.toml")
    assert done.returncode == 2
    assert re.search(cause, done.stderr)


def test_a_declared_study_with_other_settings_is_left_as_it_is(redis, processes, tmp_path):
    run_json("create", "a", "--budget", 500, "--panel", 3, "--redis", redis.url)
    (tmp_path / "studies.toml").write_text("[studies.a]\nbudget = 900\n[studies.b]\nbudget = 900\nmax-votes = 9")
    worker = WorkerProcess(processes, redis.url, "--studies", tmp_path / "studies.toml")
    assert worker.name
    assert "panel from 3 to none" in worker.events("declared study left unchanged")[0]["cause"]
    assert [study["budget"] for study in run_json("list", "--redis", redis.url)["studies"]] == [500, 900]
