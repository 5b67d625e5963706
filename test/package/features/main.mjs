// Uses everything that needs more than the library's own code: SQLite, a command, a thread, a request, the dashboard.
import assert from "node:assert/strict"
import { existsSync } from "node:fs"
import { Unrecoverable as EffectUnrecoverable } from "jobscope"
import { PostgresStore } from "jobscope/postgres"
import { commandHandler, defineJob, httpHandler, nextRuns, open, Unrecoverable, workModule } from "jobscope/promise"
import { serve } from "jobscope/server"
import { SqliteStore } from "jobscope/sqlite"
import { openTest } from "jobscope/testing"

/** A bundle has no `import.meta.url` to find it by. */
const doubler = ["double.mjs", "features/double.mjs"].find(existsSync)

async function main() {
  assert.equal(EffectUnrecoverable, Unrecoverable)
  assert.ok(PostgresStore.layer && SqliteStore.layer)
  assert.equal(nextRuns({ cron: "0 3 * * *", count: 2 }).length, 2)
  await (await openTest()).close()

  const jobs = await open(":memory:")
  const server = await serve(jobs, { port: 0 })
  const [greet, double, health] = ["greet", "double", "health"].map((name) => defineJob(name, { attempts: 1 }))
  await jobs.work(greet, commandHandler({ command: ["echo", "hello {name}"] }))
  await workModule(jobs, double, { module: doubler, isolate: "thread" })
  await jobs.work(health, httpHandler({ url: `${server.url}/healthz`, method: "GET" }))

  const run = async (type, payload) => jobs.result((await jobs.add(type, payload)).id)
  const get = async (path) => (await fetch(server.url + path)).text()
  assert.equal((await run(greet, { name: "world" })).stdout, "hello world\n")
  assert.equal(await run(double, 21), 42)
  assert.equal((await run(health, {})).status, 200)
  assert.match(await get("/"), /<script/)
  assert.match(await get("/app.js"), /Includes Preact/)
  assert.match(JSON.parse(await get("/openapi.json")).info.version, /^\d/)
  await server.close()
  await jobs.close()
  console.log("ok")
}

// No top-level await, so that this can be bundled as CommonJS.
void main()
