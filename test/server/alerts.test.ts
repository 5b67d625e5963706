import { spawnSync } from "node:child_process"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { defineJob } from "../../src/promise.js"
import { postgresUrl } from "../support/postgres.js"
import { tempDir, until } from "../support/waiting.js"
import { serve } from "../webhooks/server.js"
import { openApi, startService } from "./support.js"

const hasPromtool = spawnSync("promtool", ["--version"]).error === undefined

it("runs an alert job of the config when a job fails and when a run is skipped", async () => {
  const hook = await serve(() => ({}))
  const config = `
jobs:
  backup: { command: ["false"], attempts: 1 }
  slow: { command: [sleep, "600"], every: 1s }
  alert:
    topics: [jobscope.failed, jobscope.skipped]
    http: { url: "\${ALERT_URL}", body: { text: "{type} needs a look" } }
`
  const { api, child, ended } = await startService(config, { args: ["--drain", "0"], env: { ALERT_URL: hook.origin } })
  await api.post("/v1/jobs", { type: "backup" })
  const texts = () => hook.calls.map(({ body }) => JSON.parse(body).text)
  await until(() => new Set(texts()).size >= 2)
  expect(texts().filter((text) => text !== "slow needs a look")).toEqual(["backup needs a look"])
  child.kill("SIGTERM")
  await ended
})

it.each([
  ["SQLite", () => join(tempDir(), "jobs.db")],
  ["Postgres", postgresUrl],
])("gives the age of each type's oldest due job, on %s", async (_, store) => {
  const { jobs, api } = await openApi({}, await store())
  const [late, early, unserved] = ["late", "early", "unserved"].map((name) => defineJob(name))
  await jobs.add(early, null, { delay: "1h" })
  const { id } = await jobs.add(late)
  await jobs.add(unserved, null, { delay: 20 })
  const age = (type) => api.metric(`oldest_due_job_age_seconds\\{type="${type}"\\}`)
  await until(async () => (await age("unserved")) > 0.05)
  const before = Date.now()
  await jobs.add(late, null, { priority: 9 })
  const { runAt } = await jobs.get(id)
  expect((await age("late")) * 1000 + 2).toBeGreaterThanOrEqual(before - runAt.getTime())
  expect(await age("early")).toBe(0)
  await jobs.cancelAll({ type: late })
  expect(await age("late")).toBe(0)
})

it("counts run times in a histogram, and has every metric that the example rules use", async () => {
  const { jobs, api } = await openApi()
  const nap = defineJob("nap")
  await jobs.schedule(nap, { cron: "0 0 1 1 *" })
  await jobs.work(nap, (millis) => new Promise((done) => setTimeout(done, millis)))
  for (const millis of [0, 40]) await jobs.result((await jobs.add(nap, millis)).id)
  const figure = (name, le = "") => api.metric(`run_duration_seconds_${name}\\{type="nap"${le && `,le="${le}"`}\\}`)
  expect([await figure("count"), await figure("bucket", "3600"), await figure("bucket", "\\+Inf")]).toEqual([2, 2, 2])
  expect(await figure("bucket", "0.025")).toBeLessThan(2)
  expect(await figure("sum")).toBeGreaterThan(0.03)

  const { body } = await api.get("/metrics")
  const used = readFileSync("examples/prometheus/rules.yml", "utf8").match(/jobscope_\w+/g)
  expect(used.filter((name) => !new RegExp(`^${name}[{ ]`, "m").test(body))).toEqual([])
})

it.skipIf(!hasPromtool)("has example Prometheus rules that pass their tests", () => {
  const { status, stdout, stderr } = spawnSync("promtool", ["test", "rules", "examples/prometheus/rules.test.yml"])
  expect(status, `${stdout}${stderr}`).toBe(0)
})
