import { once } from "node:events"
import { createServer } from "node:http"
import { json } from "node:stream/consumers"
import * as Effect from "effect/Effect"
import { expect, it, onTestFinished } from "vitest"
import * as Guard from "../../src/layers/http/Guard.js"
import { defineJob } from "../../src/promise.js"
import { createHandler, Server, serve } from "../../src/server.js"
import { SqliteStore } from "../../src/sqlite.js"
import { openQueue } from "../support/queues.js"
import { clientOf, expectProblem, openApi } from "./support.js"

const token = "open-sesame"
const authorization = `Bearer ${token}`

it("refuses every route without the token, from a foreign Origin and under a foreign Host", async () => {
  const { jobs, api } = await openApi({ token })
  await jobs.declare(defineJob("1", { topics: ["1"] }))
  await jobs.add("1")
  const { paths } = (await api.get("/openapi.json", { authorization })).body
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => [method.toUpperCase(), path.replace(/\{\w+\}/, "1")]),
  )
  expect(routes.length).toBeGreaterThan(20)
  for (const [method, path] of [...routes, ["GET", "/"], ["GET", "/unknown"], ["OPTIONS", "/v1/jobs"]]) {
    const call = (headers) => api.call(method, path, method === "POST" ? { type: "1" } : undefined, headers)
    expectProblem(await call({}), 401, "unauthorized", "authorization")
    expectProblem(await call({ authorization: "Bearer open-sesamE" }), 401, "unauthorized", "authorization")
    expectProblem(await call({ authorization, origin: "https://other.example" }), 403, "foreign-origin", "origin")
    expectProblem(await call({ authorization, host: "other.example" }), 403, "foreign-host", "host")
  }
  expect((await api.get("/v1/stats", { authorization })).body).toMatchObject({
    counts: { queued: 1 },
    totals: { added: 1 },
    types: [{ paused: false }],
  })
})

it("tells its own names and pages from others", () => {
  const verdict = (headers, { remoteAddress = "127.0.0.1", exposed = false, ...settings } = {}) =>
    Guard.make({ token: undefined, tokens: [], allowHosts: ["jobs.example"], ...settings }, exposed).origin({
      headers: { host: "localhost:7410", ...headers },
      socket: { remoteAddress },
    })?.code
  for (const host of ["LOCALHOST", "127.0.0.1:80", "[::1]:7410", "jobs.example:8443"])
    expect(verdict({ host })).toBe(undefined)
  for (const host of [undefined, "", "localhost.example", "127.0.0.1.example", "localhost:1@a.example", "192.0.2.1"]) {
    expect(verdict({ host })).toBe("foreign-host")
  }
  expect(verdict({ host: "192.0.2.1:7410" }, { token, exposed: true })).toBe(undefined)
  expect(verdict({ host: "other.example" }, { token, exposed: true })).toBe("foreign-host")
  for (const origin of ["http://localhost:7410", "https://jobs.example"]) expect(verdict({ origin })).toBe(undefined)
  for (const origin of [
    "null",
    "",
    "http://localhost:3000",
    "http://localhost:7410.example",
    "https://jobs.example:9",
  ]) {
    expect(verdict({ origin })).toBe("foreign-origin")
  }
  expect(verdict({ "sec-fetch-site": "cross-site", "sec-fetch-dest": "image" })).toBe("foreign-origin")
  expect(verdict({ "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" })).toBe(undefined)
  expect(verdict({}, { remoteAddress: "192.0.2.1" })).toBe("loopback-only")
  expect(verdict({}, { remoteAddress: "192.0.2.1", token: false })).toBe(undefined)
})

it("serves the dashboard under a policy with no inline script, and lets it ask for the token", async () => {
  const { api } = await openApi({ token })
  const locked = await api.get("/", { accept: "text/html" })
  const page = await api.get("/", { authorization })
  expect([locked.status, page.status, locked.body]).toEqual([401, 200, page.body])
  expect(locked.headers["content-security-policy"]).toMatch(/^default-src 'none'; script-src 'self';/)
  const { headers } = await api.get("/app.js")
  expect(headers["content-type"]).toMatch(/^text\/javascript/)
  expect((await api.get("/app.js", { "if-none-match": headers.etag })).status).toBe(304)
  expectProblem(await api.get("/app.js", { host: "other.example" }), 403, "foreign-host", "host")
})

it("refuses options that make no sense, and a port that is taken", async () => {
  const { jobs, server } = await openApi()
  await expect(serve(jobs, { port: Number(new URL(server.url).port) })).rejects.toThrow(/the port is in use/)
  await expect(serve(jobs, { host: "jobs.example" })).rejects.toThrow(/Set JOBSCOPE_TOKEN/)
  await expect(serve(jobs, { port: 0, token: "" })).rejects.toThrow(/not empty/)
  await expect(createHandler(jobs, { prefx: "/a" })).rejects.toThrow(/Did you mean "prefix"/)
  await expect(createHandler({})).rejects.toThrow(/open\(…\)/)
})

async function listen(listener) {
  const server = createServer(listener).listen(0, "127.0.0.1")
  onTestFinished(() => void server.close())
  await once(server, "listening")
  return clientOf(`http://127.0.0.1:${server.address().port}`)
}

it("mounts under a prefix in an app's own server, until its queue closes", async () => {
  const jobs = await openQueue()
  await jobs.work(defineJob("double"), (n) => n * 2)
  const handler = await createHandler(jobs, { prefix: "/admin/jobs" })
  const app = await listen((request, response) => handler(request, response, () => response.end("the app")))
  for (const path of ["/v1/jobs", "/admin/jobsite"]) expect((await app.get(path)).body).toBe("the app")
  expect((await app.post("/admin/jobs/v1/jobs?wait=1m", { type: "double", payload: 4 })).body.result).toBe(8)
  expect(await app.get("/admin/jobs")).toMatchObject({ status: 308, headers: { location: "./jobs/" } })
  expect((await app.get("/admin/jobs/")).headers["content-type"]).toMatch(/^text\/html/)
  expect((await app.get("/admin/jobs/openapi.json")).body.servers).toEqual([{ url: "/admin/jobs" }])
  await jobs.close()
  expectProblem(await app.get("/admin/jobs/v1/stats"), 503, "closing", undefined)
})

it("takes a request whose body and mount path a framework has already read", async () => {
  const jobs = await openQueue()
  await jobs.declare(defineJob("plain"))
  const handler = await createHandler(jobs)
  const app = await listen(async (request, response) =>
    handler(Object.assign(request, { body: await json(request), originalUrl: `/ops${request.url}` }), response),
  )
  expect((await app.post("/v1/jobs", { type: "plain" })).status).toBe(201)
  const described = await app.call("GET", "/openapi.json", "{}", { "content-length": 2 })
  expect(described.body.servers).toEqual([{ url: "/ops" }])
})

it("serves from an Effect program for as long as its scope", async () => {
  const url = await Effect.gen(function* () {
    const [first, second] = [yield* Server.listen({ port: 0 }), yield* Server.listen({ port: 0, token })]
    const statuses = yield* Effect.promise(() =>
      Promise.all([first, second].map(async ({ url }) => (await clientOf(url).get("/healthz")).status)),
    )
    expect(statuses).toEqual([200, 401])
    return first.url
  }).pipe(Effect.scoped, Effect.provide(SqliteStore.layer({ path: ":memory:" })), Effect.runPromise)
  await expect(clientOf(url).get("/healthz")).rejects.toThrow(/ECONNREFUSED/)
})
