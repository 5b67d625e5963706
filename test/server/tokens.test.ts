import { writeFileSync } from "node:fs"
import { createServer } from "node:http"
import { join } from "node:path"
import { expect, it, onTestFinished } from "vitest"
import { defineJob } from "../../src/promise.js"
import { createHandler, serve } from "../../src/server.js"
import * as Config from "../../src/services/config/Config.js"
import { openQueue } from "../support/queues.js"
import { until } from "../support/waiting.js"
import { clientOf, expectProblem, openApi, startService } from "./support.js"

const ALL = ["read", "add", "steer"]
const tokenOf = (name, may, types = undefined) => ({ name, token: `${name}-secret`, may, types })
const tokens = [
  ...ALL.map((right) => tokenOf(right, [right])),
  tokenOf("shop", ALL, ["resize"]),
  tokenOf("two", ALL, ["resize", "crop"]),
]
const as = (url, name) => clientOf(url, { authorization: `Bearer ${name}-secret` })

const resize = defineJob("resize", { group: "shared", topics: ["both", "images"] })
const payroll = defineJob("payroll", { group: "shared", topics: ["both"] })

async function setUp(storeOptions = {}) {
  const { jobs, server, api } = await openApi({ token: "main-secret", tokens }, ":memory:", storeOptions)
  for (const type of [resize, payroll]) await jobs.declare(type)
  const own = (await jobs.add(resize, "cat")).id
  const other = (await jobs.add(payroll, "salaries")).id
  return { jobs, own, other, nobody: api, client: (name) => as(server.url, name) }
}

async function operationsOf(client) {
  const { paths } = (await client.get("/openapi.json")).body
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({
      method: method.toUpperCase(),
      path,
      right: operation["x-right"],
    })),
  )
}

it("refuses every route of the OpenAPI document to a caller without its right", async () => {
  const { client, nobody, own } = await setUp()
  const operations = await operationsOf(client("main"))
  const open = operations.filter(({ right }) => right === "any").map(({ path }) => path)
  expect(open.toSorted()).toEqual(["/healthz", "/openapi.json", "/v1/token"])
  for (const { method, path, right } of operations) {
    expect(method === "GET" ? ["read", "any"] : ["add", "steer"], path).toContain(right)
    const url = path.replace(/\{\w+\}/g, own)
    expect((await nobody.call(method, url)).status, path).toBe(401)
    for (const name of ALL) {
      const isAllowed = name === right || right === "any"
      const answer = await client(name).call(isAllowed && method === "GET" ? "HEAD" : method, url)
      // Storing a schedule takes `add` as well.
      const needsMore = method === "POST" && path === "/v1/schedules"
      expect([401, 403].includes(answer.status), `${name} on ${method} ${path}`).toBe(!isAllowed || needsMore)
      if (!isAllowed) expectProblem(answer, 403, "forbidden", "authorization")
    }
  }
})

it("lets no route show or change a type that the token is not for", async () => {
  const { jobs, client, other } = await setUp()
  await jobs.schedule(payroll, { name: "monthly", cron: "0 0 1 1 *", payload: "salaries" })
  await jobs.pause(payroll)
  await jobs.work(payroll, () => 1)
  const main = client("main")
  const state = async () => [
    (await main.get("/v1/jobs?type=payroll")).body,
    (await main.get("/v1/schedules")).body,
    (await main.get("/v1/types")).body.types.map(({ paused }) => paused),
  ]
  const before = await state()
  const names = { id: other, type: "payroll", name: "monthly", topic: "both" }
  for (const { method, path } of await operationsOf(main)) {
    if (path === "/v1/events") continue
    const url = path.replace(/\{(\w+)\}/g, (_, name) => names[name] ?? "x")
    for (const body of method === "GET" ? [undefined] : [undefined, { all: true }, { type: "payroll" }]) {
      const answer = await client("shop").call(method, url, body)
      if (path.includes("{")) expect(answer.status, path).toBeGreaterThanOrEqual(400)
      const isNamed = url.includes("payroll") || body?.type !== undefined
      expect(JSON.stringify(answer.body), path).not.toMatch(isNamed ? /salaries/ : /salaries|payroll/)
    }
  }
  expect(await state()).toEqual(before)
})

it("holds adds, lists, bulk actions and figures to a token's types", async () => {
  const { client, own, other } = await setUp()
  const [shop, two] = [client("shop"), client("two")]
  expect((await shop.get("/v1/token")).body).toEqual({ name: "shop", may: ALL, types: ["resize"] })
  expect((await shop.post("/v1/jobs", { type: "resize" })).status).toBe(201)
  expect((await shop.post("/v1/topics/images")).status).toBe(201)
  expectProblem(await shop.post("/v1/jobs", { type: "payroll" }), 403, "forbidden", "type")
  expectProblem(await shop.post("/v1/jobs", [{ type: "resize" }, { type: "payroll" }]), 403, "forbidden", "[1].type")
  expect((await shop.get(`/v1/jobs/${own}`)).body.payload).toBe("cat")
  expectProblem(await shop.get(`/v1/jobs/${other}`), 404, "job-not-found", "id")
  expectProblem(await shop.get("/v1/jobs?type=payroll"), 403, "forbidden", "type")
  expectProblem(await two.get("/v1/jobs"), 403, "forbidden", "type")
  expect((await two.get("/v1/jobs?type=resize")).body.jobs).toHaveLength(3)
  expect((await shop.get("/v1/stats")).body).toMatchObject({ counts: { queued: 3 }, totals: { added: 3 } })
  expectProblem(await shop.get("/metrics"), 403, "forbidden", "authorization")
  expectProblem(await shop.post("/v1/types/resize/pause?group=true"), 403, "forbidden", "type")
  expectProblem(await shop.post("/v1/types/shared/pause"), 403, "forbidden", "type")
  expect((await shop.post("/v1/types/resize/pause")).status).toBe(200)
  expect((await shop.post("/v1/jobs/cancel", { all: true })).body).toEqual({ count: 3 })
})

it("streams only the token's types, and leaves other types out of a tree", async () => {
  const { jobs, client, other } = await setUp()
  const shop = client("shop")
  expectProblem(await shop.get(`/v1/events?job=${other}`), 404, "job-not-found", "id")
  const stream = await shop.follow("/v1/events")
  await until(() => stream.events.length > 0)
  await jobs.work(payroll, async (_, job) => void (await job.spawn(resize, "child")))
  const child = await until(() => stream.named("job")[0])
  expect(JSON.stringify(stream.events)).not.toContain("payroll")
  expect((await shop.get(`/v1/jobs/${child.id}/tree`)).body).toMatchObject({ root: child.id, jobs: [child], cut: true })
})

it("shows no job to a token that may not read", async () => {
  const { client, own } = await setUp()
  expectProblem(await client("add").post("/v1/jobs?wait=1s", { type: "resize" }), 403, "forbidden", "authorization")
  expect((await client("steer").post(`/v1/jobs/${own}/cancel`)).body).toEqual({
    id: own,
    type: "resize",
    state: "cancelled",
  })
})

it("logs the name of the token behind each change, and no refusal or secret", async () => {
  const entries = []
  const { client, own } = await setUp({ logger: (entry) => entries.push(entry) })
  const { id } = (await client("add").post("/v1/jobs", { type: "resize" })).body
  await client("read").post(`/v1/jobs/${own}/cancel`)
  await client("main").post(`/v1/jobs/${own}/cancel`)
  await client("shop").post("/v1/jobs/retry", { state: "cancelled" })
  expect(entries.filter(({ message }) => message.startsWith("POST"))).toMatchObject([
    { message: "POST /v1/jobs", token: "add", jobs: id },
    { message: `POST /v1/jobs/${own}/cancel`, token: "JOBSCOPE_TOKEN" },
    { message: "POST /v1/jobs/retry", token: "shop", filter: '{"state":"cancelled","type":"resize"}' },
  ])
  expect(JSON.stringify(entries)).not.toContain("secret")
})

it("checks rights in a mounted handler", async () => {
  const server = createServer(await createHandler(await openQueue(":memory:"), { tokens, prefix: "/admin" }))
  await new Promise((done) => server.listen(0, "127.0.0.1", done))
  onTestFinished(() => void server.close())
  const url = `http://127.0.0.1:${server.address().port}/admin`
  expect((await clientOf(url).get("/v1/jobs")).status).toBe(401)
  expect((await as(url, "read").get("/v1/jobs")).status).toBe(200)
  expect((await as(url, "read").post("/v1/jobs", { type: "resize" })).status).toBe(403)
})

it("refuses wrong tokens without repeating a secret", async () => {
  const good = { name: "a", env: "A", may: ["read"] }
  for (const [given, message] of [
    ["hunter2", /must be a list/],
    [[{ ...good, env: "UNSET" }], /UNSET is empty or not set/],
    [[{ ...good, env: "hunter2" }], /must name an environment variable/],
    [[{ ...good, token: "hunter2" }], /token/],
    [[{ ...good, may: ["write"] }], /one of "read", "add", "steer"/],
    [[{ ...good, types: [] }], /one or more job types/],
    [[{ ...good, types: null }], /one or more job types/],
    [[good, { ...good, name: "b" }], /same secret as a/],
    [[good, good], /name of its own/],
  ]) {
    const { faults } = Config.read({ tokens: given }, { A: "hunter2" })
    expect(faults.map((fault) => fault.message)).toEqual([expect.stringMatching(message)])
    expect(faults[0].message).not.toContain("hunter2")
  }
  await expect(serve(await openQueue(":memory:"), { port: 0, token: false, tokens })).rejects.toThrow(/token: false/)
})

it("keeps tokens from commands, and takes on a reloaded config's tokens", async () => {
  const configOf = (entries) => `tokens: [${entries}]\njobs: { env: { command: [env] } }\n`
  const shop = "{ name: shop, env: SHOP_TOKEN, may: [read, add] }"
  const env = { JOBSCOPE_TOKEN: "main-secret", SHOP_TOKEN: "shop-secret", HELP_TOKEN: "help-secret" }
  const service = await startService(configOf(`${shop}, { name: help, env: HELP_TOKEN, may: [read] }`), { env })
  const [main, help, seller] = ["main", "help", "shop"].map((name) => as(service.api.url, name))
  const { id } = (await seller.post("/v1/jobs?wait=1m", { type: "env" })).body
  const printed = JSON.stringify([
    (await help.get(`/v1/jobs/${id}`)).body,
    (await help.get(`/v1/jobs/${id}/logs`)).body,
  ])
  expect(printed).toContain("PATH=")
  expect(printed).not.toMatch(/(main|shop|help)-secret/)

  const stream = await help.follow("/v1/events")
  writeFileSync(join(service.dir, "jobscope.yaml"), configOf(shop))
  expect((await main.post("/v1/reload")).status).toBe(200)
  await stream.ended
  expect([(await help.get("/v1/token")).status, (await seller.get("/v1/token")).status]).toEqual([401, 200])
  await service.logged(/POST \/v1\/reload token=JOBSCOPE_TOKEN/)
  expect(service.output.stderr).toContain(`jobs=${id} token=shop`)
  expect(service.output.stderr).not.toContain("-secret")
})
