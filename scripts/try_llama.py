"""Runs a study from one file against a real llama-server with a small model. Run it with: make llama

The argument is a folder with `bin/llama-server` and `bin/ollama`. The model is kept there: ollama only converts it.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import product
from pathlib import Path

import httpx

import streamest
from tests.support.processes import Processes, RedisProcess, WorkerProcess, free_port, run, run_json, wait_for

MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"
_FILES = ("config.json", "model.safetensors", "tokenizer.json", "tokenizer_config.json", "special_tokens_map.json")
_ABOUT = {
    True: ("dog", "cat", "horse"),
    False: ("car", "table", "phone", "train", "lamp", "piano", "boat", "pen", "cup"),
}
# A quarter are about an animal.
POSTS = {
    f"{who} {verb} the {thing}.": is_animal
    for is_animal, things in _ABOUT.items()
    for who, verb, thing in product(("I", "We", "They", "You", "My friends"), ("like", "saw", "drew", "want"), things)
}
PROMPT = "Sentence: {payload}\nIs an animal mentioned in the sentence? Answer yes or no."
# So small a model seldom keeps to a form, so the server is told to allow only the two words.
_FILE = """
[accounts.trial]
limit = 5

[studies.animals]
window = "1h"
budget = 120
checks = 60
panel = 1
price = 0.002
check_price = 0.05
account = "trial"
sources = [{{ stream = "posts", since = "3h", ask_past = true, item = "text", payload = "text" }}]

[studies.animals.judge]
url = "{url}"
model = "small"
prompt = '''{prompt}'''
key_env = "MODEL_KEY"
concurrency = 2
parameters = {{ temperature = 0, grammar = 'root ::= "Yes" | "No"' }}
"""


def _is_up(url: str) -> bool:
    with suppress(httpx.TransportError):
        return httpx.get(url, trust_env=False).is_success
    return False


def _model_in(home: Path, processes: Processes) -> Path:
    if not (model := home / "small.gguf").exists():
        hub, folder = os.environ.get("HF_ENDPOINT", "https://huggingface.co"), processes.folder
        for name in _FILES:
            reply = httpx.get(f"{hub}/{MODEL}/resolve/main/{name}", follow_redirects=True, timeout=600)
            (folder / name).write_bytes(reply.raise_for_status().content)
        (folder / "Modelfile").write_text("FROM .\n")
        own = {"OLLAMA_HOST": f"127.0.0.1:{free_port()}", "OLLAMA_NO_CLOUD": "1", "HOME": str(folder)}
        processes.start(home / "bin/ollama", "serve", env=os.environ | own)
        wait_for(lambda: _is_up(f"http://{own['OLLAMA_HOST']}"))
        subprocess.run(
            [home / "bin/ollama", "create", "small"], cwd=folder, env=os.environ | own, check=True, capture_output=True
        )
        [blob] = (path for path in folder.glob(".ollama/models/blobs/*") if path.read_bytes()[:4] == b"GGUF")
        model.write_bytes(blob.read_bytes())
    return model


def _answer_checks_until_done(worker: WorkerProcess) -> None:
    with httpx.Client(base_url=f"{worker.url}/v1/studies/animals", trust_env=False, follow_redirects=True) as http:
        wait_for(lambda: http.get("").is_success)
        while not (status := http.get("").json())["last_window"]:
            for warning in (each for each in status["warnings"] if each["code"] == "judge"):
                raise SystemExit(warning["message"])
            if checks := http.post("claims", json={"expert": True, "count": 100, "wait": 1}).json()["requests"]:
                http.post("verdicts", json=[{"item": c["item"], "vote": POSTS[c["payload"]]} for c in checks])


def main(home: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch, Processes(scratch) as processes:
        port, os.environ["MODEL_KEY"] = free_port(), "trial-key"
        options = "--host", "127.0.0.1", "--port", port, "--api-key", "trial-key", "--threads", 1
        processes.start(home / "bin/llama-server", "--model", _model_in(home, processes), *options)
        wait_for(lambda: _is_up(f"http://127.0.0.1:{port}/health"))
        redis, url = RedisProcess(processes, "valkey"), f"http://127.0.0.1:{port}/v1"
        for place, text in enumerate(POSTS):
            redis.client.xadd("posts", {"text": text}, id=f"{(int(time.time()) // 3600 - 1) * 3_600_000}-{place}")
        (path := Path(scratch, "studies.toml")).write_text(_FILE.format(url=url, prompt=PROMPT))
        print(run("apply", path, "--dry-run", "--redis", redis.url).stdout)
        _answer_checks_until_done(WorkerProcess(processes, redis.url, "--studies", path))
        time.sleep(2)
        print(*(run(*command, "--redis", redis.url).stdout for command in (("status", "animals"), ("accounts",))))
        status = run_json("status", "animals", "--redis", redis.url)
        if not (status["low"] <= 0.25 <= status["high"] and status["votes"]):
            raise SystemExit("the study has missed its share of 25%, or has had no vote.")

        free = streamest.Judge(url, "small", PROMPT, "trial-key", parameters={"max_tokens": 12, "temperature": 0})
        print(
            "Without the grammar:", streamest.measure([*POSTS], free, budget=40, panel=1, max_skips=1, skip_flood=None)
        )
        try:
            streamest.measure([*POSTS], streamest.Judge(url, "small", PROMPT, "wrong"), budget=40, panel=1)
        except streamest.errors.StreamestError as error:
            print("With a wrong key:", error)
        else:
            raise SystemExit("a wrong key was not refused.")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
