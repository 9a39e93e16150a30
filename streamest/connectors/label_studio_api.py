"""The few calls of Label Studio's REST API that the bridge needs."""

import json
from collections.abc import Sequence
from typing import Any

import httpx

from streamest.errors import InvalidInput, StreamestError
from streamest.store.address import without_passwords

Task = dict[str, Any]
_PAGE = 100


class Unavailable(StreamestError):
    """Label Studio did not answer, or asked us to come back. The call may or may not have had its effect."""


class Failed(Unavailable):
    """Label Studio answered with an error of its own."""


class Refused(InvalidInput):
    """Label Studio will not take this task."""


class LabelStudio:
    def __init__(self, http: httpx.AsyncClient, project: int, key: str) -> None:
        self._http, self._project, self._key = http, project, key
        # A personal token is a JWT, which must be exchanged for short-lived access tokens.
        self._personal = key.count(".") == 2
        self._authorization = None if self._personal else f"Token {key}"
        self.address = without_passwords(str(http.base_url)).rstrip("/")

    async def _send(self, method: str, path: str, **arguments: Any) -> httpx.Response:
        try:
            response = await self._http.request(method, path, **arguments)
        except httpx.HTTPError as error:
            raise Unavailable(f"cannot reach {self.address} ({type(error).__name__}); check --url.") from None
        if response.status_code >= 500 or response.status_code == 429:
            kind = Failed if response.status_code == 500 else Unavailable
            raise kind(f"{self.address} answered {response.status_code} to {method} {path}; see its log.")
        return response

    def _parsed(self, response: httpx.Response) -> Any:
        if response.status_code in (401, 403):
            raise InvalidInput(
                f"{self.address} refused the token; copy a new one from Account & Settings. A legacy token works "
                "only if the organization allows those."
            )
        path = response.request.url.path
        if response.status_code == 404 and response.request.method == "PATCH":
            raise Unavailable(f"{path} has just been deleted, and is made again if it is still needed.")
        if response.status_code == 404:
            raise InvalidInput(f"{self.address} has no {path}; check --url and --project.")
        if response.status_code == 413:
            raise Refused(f"{self.address} refused {path} as too large")
        try:
            body = response.json()
        except ValueError:
            raise InvalidInput(f"{self.address} gave no JSON for {path}; check --url.") from None
        if not response.is_success:
            said = json.dumps(body.get("validation_errors", body) if isinstance(body, dict) else body)[:300]
            raise Refused(f"Label Studio refused {path} ({said})")
        return body

    async def _call(self, method: str, path: str, **arguments: Any) -> Any:
        for _ in range(2):
            if self._authorization is None:
                exchanged = await self._send("POST", "/api/token/refresh/", json={"refresh": self._key})
                self._authorization = f"Bearer {self._parsed(exchanged)['access']}"
            response = await self._send(method, path, headers={"Authorization": self._authorization}, **arguments)
            if response.status_code != 401 or not self._personal:
                break
            self._authorization = None
        return self._parsed(response)

    async def project(self) -> dict[str, Any]:
        return dict(await self._call("GET", f"/api/projects/{self._project}/"))

    async def members(self, organization: int) -> int:
        path = f"/api/organizations/{organization}/memberships"
        return int((await self._call("GET", path, params={"page_size": 1}))["count"])

    async def _list(self, query: dict[str, Any]) -> list[Task]:
        params = {"project": self._project, "fields": "all", "page_size": _PAGE, "query": json.dumps(query)}
        return list((await self._call("GET", "/api/tasks/", params=params | {"resolve_uri": "false"}))["tasks"])

    async def tasks(self, ids: Sequence[int]) -> dict[int, Task]:
        """Fetches these tasks with their annotations. A task that was deleted is missing."""
        found: dict[int, Task] = {}
        for start in range(0, len(ids), _PAGE):
            page = await self._list({"selectedItems": {"all": False, "included": ids[start : start + _PAGE]}})
            found |= {task["id"]: task for task in page}
        return found

    async def find(self, field: str, value: str) -> int | None:
        test = {"filter": f"filter:tasks:data.{field}", "operator": "equal", "type": "String", "value": value}
        tasks = await self._list({"filters": {"conjunction": "and", "items": [test]}})
        return next((int(task["id"]) for task in tasks if task["data"].get(field) == value), None)

    async def create(self, data: dict[str, Any]) -> int:
        try:
            json.dumps(data, ensure_ascii=False, allow_nan=False).encode()
        except (ValueError, RecursionError) as error:
            raise Refused(f"the payload cannot be sent as JSON ({error})") from None
        return int((await self._call("POST", "/api/tasks/", json={"project": self._project, "data": data}))["id"])

    async def update(self, task: int, **fields: Any) -> None:
        await self._call("PATCH", f"/api/tasks/{task}/", json=fields)
