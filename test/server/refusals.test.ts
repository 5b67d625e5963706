import * as Effect from "effect/Effect"
import fc from "fast-check"
import { expect, it } from "vitest"
import { defineJob, StoreError } from "../../src/promise.js"
import * as Bodies from "../../src/services/api/Bodies.js"
import { Problem } from "../../src/services/api/Problems.js"
import { expectProblem, openApi } from "./support.js"

async function withTypes(...options) {
  const opened = await openApi(...options)
  await opened.jobs.declare(defineJob("plain"))
  await opened.jobs.declare(defineJob("keyed", { key: "{user}", whenBusy: "reject" }))
  return opened
}

const nested = (depth) => "[".repeat(depth) + "]".repeat(depth)
const plain = (more) => ({ type: "plain", ...more })

const bodies = [
  ["", 400, "invalid-request", "body"],
  ["{", 400, "invalid-json", "body"],
  ["null", 400, "invalid-request", "body"],
  ['"text"', 400, "invalid-request", "body"],
  [Buffer.from('{"type":"pl\xe9in"}', "latin1"), 400, "invalid-json", "body"],
  [{}, 400, "invalid-request", "type"],
  [{ type: 7 }, 400, "invalid-request", "type"],
  [{ type: "plian" }, 400, "unknown-type", "type", 'Did you mean "plain"?'],
  [{ type: "__proto__" }, 400, "unknown-type", "type"],
  [plain({ paylod: 1 }), 400, "invalid-request", "paylod", 'Did you mean "payload"?'],
  [plain({ command: ["date"] }), 400, "invalid-request", "command"],
  [plain({ delay: 30 }), 400, "invalid-request", "delay", '"30s"'],
  [plain({ delay: "30" }), 400, "invalid-request", "delay", '"30s"'],
  [plain({ delay: "1s", at: "2030-01-01T00:00:00Z" }), 400, "invalid-request", "at"],
  [plain({ at: "2030-02-30T00:00:00Z" }), 400, "invalid-request", "at"],
  [plain({ priority: 1.5 }), 400, "invalid-request", "priority"],
  [plain({ unique: "a\0" }), 400, "invalid-payload", "unique"],
  [plain({ unique: "u".repeat(1025) }), 413, "limit-exceeded", "unique", "1024 bytes"],
  [plain({ payload: "x".repeat(2 ** 20) }), 413, "limit-exceeded", "payload", "limits.payload"],
  [`{"type":"plain","payload":${nested(101)}}`, 413, "limit-exceeded", "payload", "100 levels"],
  [`{"type":"plain","delay":${nested(1e6)}}`, 413, "limit-exceeded", "payload", "100 levels"],
  // Never closed: it is refused for its size before it is parsed.
  [`{"type":"plain","payload":[${"{},".repeat(600_000)}`, 413, "limit-exceeded", "payload", "limits.payload"],
  ['{"type":"plain","payload":1e999}', 400, "invalid-payload", "payload"],
  ['{"type":"plain","payload":{"id":9007199254740993}}', 400, "invalid-request", "payload", "as a string"],
  [{ type: "keyed", payload: { usr: 1 } }, 400, "invalid-payload", "payload", '"user"'],
  [[plain(), { type: "nope" }], 400, "unknown-type", "[1].type"],
  [[plain(), plain({ delay: "soon" })], 400, "invalid-request", "[1].delay"],
  [[plain({ priority: "high" })], 400, "invalid-request", "[0].priority"],
  [[plain(), []], 400, "invalid-request", "[1]"],
  [Array(10_001).fill(plain()), 413, "limit-exceeded", "body", "10000 jobs"],
]

// With a query, a request goes through the router.
const paths = ["/v1/jobs", "/v1/jobs?"]

it("refuses a bad job alike on the short path and through the router, and stores nothing", async () => {
  const { jobs, api } = await withTypes()
  for (const [body, status, code, field, detail = ""] of bodies) {
    const [short, routed] = [await api.post(paths[0], body), await api.post(paths[1], body)]
    expectProblem(short, status, code, field)
    expect(short.body.detail).toContain(detail)
    expect({ ...routed, headers: { ...routed.headers, date: "" } }).toEqual({
      ...short,
      headers: { ...short.headers, date: "" },
    })
  }
  expect((await jobs.list()).jobs).toEqual([])
})

it("answers any body alike on both paths, and never with a 500", async () => {
  const sides = [await withTypes(), await withTypes()]
  const value = fc.oneof(fc.jsonValue({ maxDepth: 1 }), fc.constantFrom("1s", "a", 1, { user: "u" }))
  const fields = Object.fromEntries(
    ["payload", "delay", "at", "priority", "unique", "key"].map((name) => [
      name,
      fc.option(value, { nil: undefined, freq: 2 }),
    ]),
  )
  const job = fc.record({ type: fc.constantFrom("plain", "keyed"), ...fields }, { requiredKeys: ["type"] })
  const statuses = new Set()
  for (const body of fc.sample(job, { seed: 8, numRuns: 150 })) {
    const [short, routed] = await Promise.all(sides.map(({ api }, side) => api.post(paths[side], body)))
    expect([routed.status, routed.body]).toEqual([short.status, short.body])
    statuses.add(short.status)
  }
  expect([...statuses]).toEqual(expect.arrayContaining([201, 400]))
  expect(Math.max(...statuses)).toBeLessThan(500)
})

it("gives each caller its own answer when their jobs share an add", async () => {
  const outage = Effect.fail(new StoreError({ reason: "unavailable", message: "cut off" }))
  let [isDown, tries] = [false, 0]
  const replace = (store) => ({ add: (added) => (isDown && ++tries ? outage : store.add(added)) })
  const { jobs, api } = await withTypes({}, ":memory:", { replace })
  const keyed = { type: "keyed", payload: { user: "u" } }
  const posted = [plain({ payload: 1 }), { type: "nope" }, keyed, keyed, plain({ unique: "u" }), plain({ unique: "u" })]
  // Pipelined, they arrive in one turn of the event loop.
  const requests = posted.map((job, index) => {
    const last = index === posted.length - 1 ? "connection: close\r\n" : ""
    return `POST /v1/jobs HTTP/1.1\r\nhost: localhost\r\n${last}content-length: ${JSON.stringify(job).length}\r\n\r\n${JSON.stringify(job)}`
  })
  const answers = await api.raw(requests.join("")).received()
  expect([...answers.matchAll(/HTTP\/1.1 (\d+)/g)].map(([, status]) => Number(status))).toEqual([
    201, 400, 201, 409, 201, 200,
  ])
  expect((await jobs.counts()).queued).toBe(3)

  isDown = true
  const refused = await api.raw(requests.slice(-2).join("")).received()
  expect([refused.match(/HTTP\/1.1 503/g).length, tries]).toEqual([2, 1])
})

it("passes any JSON within its limits through the scan of large bodies", () => {
  const bounds = { jobs: 3, depth: 4, payload: 2 ** 20 }
  const padded = (text) => Bodies.parse(text + " ".repeat(70_000), bounds)
  const payload = fc.oneof(fc.jsonValue({ maxDepth: 3 }), fc.string({ unit: fc.constantFrom(...'\\"[{,9') }))
  for (const payloads of fc.sample(fc.array(payload, { maxLength: 4 }), { seed: 9, numRuns: 100 })) {
    const text = JSON.stringify(payloads.map((payload) => ({ payload })))
    if (payloads.length > bounds.jobs) expect(padded(text)).toMatchObject({ status: 413 })
    else expect(padded(text)).toEqual(JSON.parse(text))
    expect(padded(text.slice(0, text.length / 2))).toBeInstanceOf(Problem)
  }
})

it("keeps a payload as it was sent", async () => {
  const { jobs, api } = await withTypes()
  const payload = `{"__proto__":{"a":1},"text":"\\u0000\\ud800 12345678901234567890 \\\\\\"[[","n":[9007199254740991,0.1234567890123456],"deep":${nested(99)}}`
  const headers = { "content-type": "application/x-www-form-urlencoded" }
  expect((await api.post("/v1/jobs", `\ufeff[{"type":"plain","payload":${payload}}]`, headers)).status).toBe(201)
  expect(JSON.stringify((await jobs.get("1")).payload)).toBe(payload)
})

it("names what is wrong with a path, a method, a query or a header", async () => {
  const { jobs, api } = await withTypes()
  await jobs.add("plain")
  for (const [method, path, status, code, field] of [
    ["GET", "/v1/job", 404, "route-not-found", "path"],
    ["GET", "//v1/jobs", 404, "route-not-found", "path"],
    ["GET", "/../package.json", 404, "route-not-found", "path"],
    ["GET", "/v1/jobs/%zz", 400, "invalid-request", "path"],
    ["DELETE", "/v1/jobs/1", 405, "method-not-allowed", "method"],
    ["TRACE", "/v1/stats", 405, "method-not-allowed", "method"],
    ["GET", "/v1/jobs/1/cancel", 405, "method-not-allowed", "method"],
    ...["2", "0", "abc", "%00", "9".repeat(30)].flatMap((id) => [
      ...["", "?wait=1s", "/detail", "/tree", "/logs"].map((rest) => [
        "GET",
        `/v1/jobs/${id}${rest}`,
        404,
        "job-not-found",
        "id",
      ]),
      ...["cancel", "retry"].map((act) => ["POST", `/v1/jobs/${id}/${act}`, 404, "job-not-found", "id"]),
    ]),
    ...[
      "state=done",
      "state=queued&state=failed",
      "type=a&type=b",
      "limit=0",
      "limit=1001",
      "limit=1e2",
      "cursor=x",
      "parent=-1",
      "key=%00",
      "order=up",
      "stat=queued",
    ].map((query) => ["GET", `/v1/jobs?${query}`, 400, "invalid-request", query.split("=")[0]]),
    ...["30", "", "-1s", "forever"].map((wait) => ["GET", `/v1/jobs/1?wait=${wait}`, 400, "invalid-request", "wait"]),
    ["GET", "/v1/jobs/1/logs?after=x", 400, "invalid-request", "after"],
    ["GET", "/v1/history?since=yesterday", 400, "invalid-request", "since"],
    ["GET", "/v1/history?since=2030-01-01T00:00", 400, "invalid-request", "since"],
    ["GET", "/v1/events?after=1", 400, "invalid-request", "after"],
    ["GET", "/v1/events?job=1&only=stats", 400, "invalid-request", "only"],
    ["GET", "/v1/stats?type=plain", 400, "invalid-request", "type"],
    ["GET", "/v1/jobs/1/detail?wait=1s", 400, "invalid-request", "wait"],
    ["POST", "/v1/topics/news?wait=1s", 400, "invalid-request", "wait"],
    ["GET", "/v1/events?job=2", 404, "job-not-found", "id"],
    ["POST", "/v1/types/nope/pause", 404, "unknown-type", "type"],
    ["POST", "/v1/schedules/nope/run", 404, "schedule-not-found", "name"],
    ["POST", "/v1/topics/%00", 400, "invalid-request", "topic"],
    ["POST", "/v1/jobs/cancel", 400, "invalid-request", "body"],
  ]) {
    const answer = await api.call(method, path)
    expect([path, answer.status]).toEqual([path, status])
    expectProblem(answer, status, code, field)
  }
  expectProblem(await api.post("/v1/jobs?wait=30", plain()), 400, "invalid-request", "wait")
  expectProblem(await api.post("/v1/jobs/cancel", { typ: "plain", all: true }), 400, "invalid-request", "typ")
  expectProblem(await api.post("/v1/jobs/cancel?type=keyed", { all: true }), 400, "invalid-request", "type")
  expectProblem(await api.post("/v1/jobs/1/cancel", { wait: "1s" }), 400, "invalid-request", "body")
  expect((await api.get("/healthz?probe=1", { expect: "anything" })).status).toBe(200)
  expectProblem(await api.post("/v1/jobs/retry", { state: "running" }), 400, "invalid-request", "state")
  for (const header of ["content-type", "content-encoding"]) {
    expectProblem(await api.post("/v1/jobs", plain(), { [header]: "gzip" }), 415, "unsupported-media-type", header)
  }
  expectProblem(await api.get("/v1/stats", { cookie: "x".repeat(20_000) }), 431, "limit-exceeded", "headers")
  expect(await api.raw("NONSENSE\r\n\r\n").received()).toMatch(/^HTTP\/1.1 400[\s\S]*problem\+json/)
  expect(await jobs.counts()).toMatchObject({ queued: 1, cancelled: 0 })
})
