import assert from "node:assert/strict"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { test } from "node:test"
import { setTimeout } from "node:timers/promises"
import { openTest } from "jobscope/testing"
import { connect } from "../src/database.js"
import { startWorkers } from "../src/handlers.js"
import { queueOptions, requestId } from "../src/queue.js"
import { markShipped, placeOrder } from "../src/routes.js"

const ada = { email: "ada@example.com", cents: 1200 }

/** The real handlers and database, with the queue and its clock in the harness. `calls` is what reached the outside. */
async function inHarness(t) {
  const calls = []
  const payments = {
    charge: async (_, cents) => {
      calls.push(`charge ${cents}`)
      return { cents }
    },
    refund: async ({ cents }) => void calls.push(`refund ${cents}`),
  }
  const jobs = await openTest({ ...queueOptions, patience: "30s", onWarning: () => {} })
  const db = await connect()
  t.after(() => jobs.close().then(() => db.$client.end()))
  await startWorkers({ jobs, db, payments, notify: (text) => void calls.push(text) })
  return { jobs, db, calls }
}

test("an order is charged once, even if its worker crashes", async (t) => {
  const app = await inHarness(t)
  await app.jobs.crashAfter("charge")
  const { id } = await placeOrder(app, ada)
  await app.jobs.advance("2d")
  await markShipped(app, id)
  await app.jobs.runUntilIdle()
  assert.deepEqual(app.calls, ["charge 1200"])
  assert.equal((await app.jobs.counts("fulfil")).succeeded, 1)
})

test("an order that is not shipped in a week is refunded and reported", async (t) => {
  const app = await inHarness(t)
  const { id } = await requestId.run("r1", placeOrder, app, ada)
  await app.jobs.advance("8d")
  const report = `Order ${id} of request r1 failed: It was not shipped within a week.`
  assert.deepEqual(app.calls, ["charge 1200", "refund 1200", report])
})

test("the server and the worker ship an order", { timeout: 120_000 }, async (t) => {
  const options = { env: { ...process.env, PORT: "0" }, stdio: ["ignore", "pipe", "inherit"] }
  const processes = ["src/web.js", "src/worker.js"].map((file) => spawn(process.execPath, [file], options))
  t.after(() => {
    for (const child of processes) child.kill("SIGKILL")
  })
  const origin = String(await once(processes[0].stdout, "data")).trim()
  const post = (path, body) => fetch(origin + path, { method: "POST", body: JSON.stringify(body) })

  assert.equal((await post("/orders", { email: ada.email })).status, 400)
  const { id } = await (await post("/orders", ada)).json()
  assert.equal((await post(`/orders/${id}/shipped`)).status, 202)
  while ((await (await fetch(`${origin}/orders/${id}`)).json()).status !== "shipped") await setTimeout(50)
  assert.equal((await post(`/orders/${id}/shipped`)).status, 409)
  assert.match(await (await fetch(`${origin}/admin/jobs/`)).text(), /<script/)

  for (const child of processes) {
    child.kill("SIGTERM")
    assert.deepEqual(await once(child, "exit"), [0, null])
  }
})
