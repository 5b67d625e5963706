import { existsSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { tempDir, until } from "../support/waiting.js"
import { expectProblem, openApi, startService } from "./support.js"

const writer = (dir) => (name, text) => writeFileSync(join(dir, name), text)
const runOf = (api) => async (type) => (await api.post("/v1/jobs?wait=20s", { type })).body

it("reloads jobs, modules and schedules, while running jobs end as they began", async () => {
  const dir = tempDir()
  const write = writer(dir)
  const config = (word, more) => `
jobs:
  slow: { shell: "until [ -e go ]; do sleep 0.02; done; echo ${word}", concurrency: 1 }
  here: { module: ./main.mjs }
  apart: { module: ./main.mjs, isolate: thread }
  tick: { module: ./main.mjs, every: 50ms, missed: all, whenBusy: queue, payload: ${word} }
${more}`
  const writeWords = (word) => {
    write("word.mjs", `export default "${word}"`)
    write("word.cjs", `module.exports = "${word}"`)
  }
  write("main.mjs", 'import a from "./word.mjs"; import b from "./word.cjs"; export default () => [a, b]')
  writeWords("old")
  const gone = '  gone: { command: [date], cron: "@yearly" }\n  boot: { command: [date], cron: "@reboot" }'
  const { api, child, logged, ended } = await startService(config("old", gone), { dir })
  const run = runOf(api)
  const get = async (id) => (await api.get(`/v1/jobs/${id}`)).body
  const list = async (type) => (await api.get(`/v1/jobs?type=${type}&order=oldest&limit=1000`)).body.jobs
  const { id } = (await api.post("/v1/jobs", { type: "slow" })).body
  await until(async () => (await get(id)).state === "running" && (await list("tick")).length > 0)

  write("jobscope.yaml", config("new", "  wrong: { comand: [date] }"))
  const refused = await api.post("/v1/reload")
  expectProblem(refused, 400, "invalid-config")
  expect(refused.body.detail).toContain('jobscope.yaml:7: job "wrong": Unknown option "comand"')
  write("jobscope.yaml", "drain: 1s")
  expectProblem(await api.post("/v1/reload"), 400, "invalid-config")
  expect((await run("gone")).state).toBe("succeeded")

  writeWords("new")
  write(
    "jobscope.yaml",
    config("new", '  boot: { command: [date], cron: "@reboot", backlog: 1, example: [7] }\ndrain: 1s'),
  )
  child.kill("SIGHUP")
  await logged(/"drain" has changed, which needs a restart[\s\S]*reloaded jobscope.yaml/)
  expect((await api.get("/v1/types")).body.types).toContainEqual(
    expect.objectContaining({ type: "boot", example: [7] }),
  )
  const second = (await api.post("/v1/jobs", { type: "slow" })).body
  expect([(await run("here")).result, (await run("apart")).result]).toEqual([
    ["new", "new"],
    ["new", "new"],
  ])
  expect([(await get(id)).state, (await get(second.id)).state]).toEqual(["running", "queued"])
  expectProblem(await api.post("/v1/jobs", { type: "gone" }), 400, "unknown-type", "type")
  expect((await api.post("/v1/jobs", [{ type: "boot" }, { type: "boot" }])).status).toBe(413)
  expect((await api.post("/v1/reload")).body).toMatchObject({ needsRestart: ["drain"] })

  write("go", "")
  const ends = await Promise.all([id, second.id].map((id) => api.get(`/v1/jobs/${id}?wait=20s`)))
  expect(ends.map(({ body }) => [body.result.stdout, body.attempt])).toEqual([
    ["old\n", 1],
    ["new\n", 1],
  ])
  await until(async () => (await list("tick")).at(-1).payload === "new")
  const times = (await list("tick")).map(({ runAt }) => Date.parse(runAt))
  expect(times).toEqual(times.map((_, n) => times[0] + 50 * n))
  expect((await api.get("/v1/schedules")).body.schedules).toMatchObject([{ name: "tick", skipped: 0 }])
  expect(await list("boot")).toHaveLength(1)
  child.kill("SIGTERM")
  expect((await ended).status).toBe(0)
})

it("with --watch, follows the config and its modules, and drains an old worker at shutdown", async () => {
  const dir = tempDir()
  const write = writer(dir)
  write("main.mjs", "export default () => 1")
  const config = (jobs) => `jobs:\n  a: { module: ./main.mjs }\n${jobs}`
  const args = ["--watch", "--drain", "100ms"]
  const service = await startService(config("  long: { shell: echo > began; exec sleep 60 }"), { dir, args })
  const { api, logged } = service
  await api.post("/v1/jobs", { type: "long" })
  await until(() => existsSync(join(dir, "began")))
  write("main.mjs", "export default () => 2")
  await logged(/reloaded/)
  expect((await runOf(api)("a")).result).toBe(2)
  write("jobscope.yaml", config("  b: { module: ./later.mjs }"))
  await logged(/not reloaded[\s\S]*later.mjs/)
  write("later.mjs", "export default () => 3")
  await logged(/"long" has left the config/)
  service.child.kill("SIGTERM")
  expect((await service.ended).status).toBe(0)
})

it("says that a server in a program has no config to reload", async () => {
  expectProblem(await (await openApi()).api.post("/v1/reload"), 409, "no-config")
})
