"""A client of the API, with a key."""

import httpx


class ApiClient:
    """A path with no leading slash is under /api/v1."""

    def __init__(self, app, key=None, key_id=None, base_url="http://postwren.test"):
        self.key, self.key_id = key, key_id
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.client = httpx.AsyncClient(
            transport=httpx.ASGITransport(app) if app else httpx.AsyncHTTPTransport(),
            base_url=base_url,
            timeout=60,
            headers=headers,
        )

    async def request(self, method, path, **options):
        return await self.client.request(method, path if path.startswith("/") else f"/api/v1/{path}", **options)

    async def get(self, path, /, **query):
        return await self.request("GET", path, params=query or None)

    async def post(self, path, /, **body):
        return await self.request("POST", path, json=body)

    async def put(self, path, /, **body):
        return await self.request("PUT", path, json=body)

    async def patch(self, path, /, **body):
        return await self.request("PATCH", path, json=body)

    async def create(self, path, /, **body):
        response = await self.post(path, **body)
        assert response.is_success, response.text
        return response.json()

    async def read(self, path, /, **query):
        response = await self.get(path, **query)
        assert response.is_success, response.text
        return response.json()


def error_locations(response):
    """The `loc` of each error in a 422."""
    assert response.status_code == 422, response.text
    return [error["loc"] for error in response.json()["errors"]]
