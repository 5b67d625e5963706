import { spawnSync } from "node:child_process"
import * as Effect from "effect/Effect"
import * as TestClock from "effect/TestClock"
import * as TestContext from "effect/TestContext"
import { expect, it } from "vitest"
import { Job, Jobs } from "../../src/index.js"
import { defineJob } from "../../src/promise.js"
import { withParts } from "../../src/services/engine/Engine.js"
import * as Sampler from "../../src/services/insight/Sampler.js"
import { SqliteStore } from "../../src/sqlite.js"
import { privatePostgres } from "../support/postgres.js"
import { until } from "../support/waiting.js"
import { expectProblem, openApi } from "./support.js"

it("gives metrics whose labels are escaped and bounded", async () => {
  const { jobs, api } = await openApi()
  const odd = defineJob('a"\\\n} 1')
  await jobs.work(odd, () => 1)
  await jobs.result((await jobs.add(odd)).id)
  for (let n = 100; n < 310; n++) await jobs.add(defineJob(`type-${n}`))
  const { body, headers } = await api.get("/metrics")
  expect(headers["content-type"]).toBe("text/plain; version=0.0.4; charset=utf-8")
  const lines = body.trimEnd().split("\n")
  const label = String.raw`\w+="([^"\\]|\\["\\n])*"`
  const valid = new RegExp(String.raw`^(# (HELP|TYPE) \w+ .+|\w+(\{${label}(,${label})*\})? [\d.]+)$`)
  expect(lines.filter((line) => !valid.test(line))).toEqual([])
  expect(lines).toContain(String.raw`jobscope_jobs_finished_total{type="a\"\\\n} 1",state="succeeded"} 1`)
  expect(lines.filter((line) => line.startsWith("jobscope_jobs_added_total")).length).toBe(201)
  expect(lines).toContain('jobscope_jobs{type="",state="queued"} 11')
  // The pattern above stands in where Prometheus is not installed.
  const lint = spawnSync("promtool", ["check", "metrics"], { input: body, encoding: "utf8" })
  if (lint.error?.code !== "ENOENT") expect([lint.status, lint.stderr]).toEqual([0, ""])
})

it("works out rates and history from the totals", () =>
  Effect.gen(function* () {
    const sampler = yield* Sampler.Sampler
    yield* TestClock.adjust("10 seconds")
    yield* Jobs.addMany(Job.make("plain"), Array(40).fill(1))
    yield* TestClock.adjust("10 seconds")
    expect(yield* sampler.stats).toMatchObject({ rates: { added: 2, succeeded: 0 }, types: [{ rates: { added: 2 } }] })
    expect(sampler.history(0).flatMap(({ types }) => types)).toMatchObject([{ type: "plain", added: 40 }])
    yield* TestClock.adjust("1 minute")
    expect((yield* sampler.stats).rates.added).toBe(0)
    expect(sampler.history(20_000).flatMap(({ types }) => types)).toEqual([])
  }).pipe(
    Effect.provide(Sampler.layer),
    withParts,
    Effect.provide(SqliteStore.layer({ path: ":memory:" })),
    Effect.provide(TestContext.TestContext),
    Effect.runPromise,
  ))

it("describes every route, with references that resolve", async () => {
  const { api } = await openApi()
  const { body } = await api.get("/openapi.json")
  const referred = new Set(
    [...JSON.stringify(body).matchAll(/"#\/components\/schemas\/(\w+)"/g)].map(([, name]) => name),
  )
  expect(referred).toEqual(new Set(Object.keys(body.components.schemas)))
  expect(JSON.stringify(body)).not.toContain('"$id"')
  expect(Object.keys(body.paths["/v1/jobs"].post.responses)).toEqual(["200", "201", "202", "4XX", "5XX"])
  expect(body.components.schemas.Job.properties.createdAt).toEqual({ type: "string", format: "date-time" })
})

it("shows an outage of the store, with or without workers, and the recovery", async () => {
  const postgres = await privatePostgres()
  const [working, watching] = [await openApi({}, postgres.url), await openApi({}, postgres.url)]
  await working.jobs.work(defineJob("plain"), () => 1)
  expect(await working.api.get("/healthz")).toMatchObject({ status: 200, body: { status: "ok" } })
  await postgres.shutDown()
  const [health, added, up] = await Promise.all([
    watching.api.get("/healthz"),
    working.api.post("/v1/jobs", { type: "plain" }),
    watching.api.metric("store_up"),
    until(async () => (await working.api.get("/healthz")).body.since),
  ])
  expect([health.status, health.body.status, up, added.headers["retry-after"]]).toEqual([503, "degraded", 0, "1"])
  expectProblem(added, 503, "store-unavailable", undefined)
  await postgres.start()
  for (const { api } of [working, watching]) await until(async () => (await api.get("/healthz")).status === 200)
  expect((await working.api.post("/v1/jobs?wait=1m", { type: "plain" })).body.result).toBe(1)
})
