import { execSync } from "node:child_process"
import { once } from "node:events"
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs"
import { createServer } from "node:http"
import { join } from "node:path"
import { text } from "node:stream/consumers"
import { describe, expect, it, onTestFinished } from "vitest"
import { defineJob } from "../../src/promise.js"
import { isAlive } from "../processes/support.js"
import { openQueue, sharedStores } from "../support/queues.js"
import { tempDir, until } from "../support/waiting.js"
import { expectProblem, launch, startService } from "./support.js"

// `hold` runs until a file named after its payload, or "all", appears. It prints its own id and its grandchild's.
const CONFIG = `
jobs:
  echo:
    command: [printf, "%s", "{text}"]
  hold:
    shell: |
      trap '' TERM; sleep 600 & trap - TERM; echo $$ $!
      until [ -e {name} ] || [ -e all ]; do sleep 0.02; done; kill -9 $!
    concurrency: 2
    grace: 100ms
`

const hold = async (api, name) => (await api.post("/v1/jobs", { type: "hold", payload: { name } })).body.id
const pidsOf = async (api, id) =>
  (await until(async () => (await api.get(`/v1/jobs/${id}/logs`)).body.logs[0])).text.trim().split(" ")

describe.each(sharedStores)("on $name", ({ location }) => {
  it("runs a command, kills a cancelled one's group, and loses nothing to kill -9", async () => {
    const args = ["--store", await location(), "--lease", "1"]
    const { api, child, dir, ended } = await startService(CONFIG, { args })
    const words = `it's "$(date)" {text} \n *`
    expect((await api.post("/v1/jobs?wait=1m", { type: "echo", payload: { text: words } })).body).toMatchObject({
      state: "succeeded",
      result: { exitCode: 0, stdout: words, stderr: "" },
    })
    expectProblem(
      await api.post("/v1/jobs", { type: "echo", payload: { text: "\0" } }),
      400,
      "invalid-payload",
      "payload",
    )

    const doomed = await hold(api, "never")
    const group = await pidsOf(api, doomed)
    expect(group.map(isAlive)).toEqual([true, true])
    expect((await api.post(`/v1/jobs/${doomed}/cancel?wait=1m`)).body.state).toBe("cancelled")
    expect(group.map(isAlive)).toEqual([false, false])

    const held = [await hold(api, "a"), await hold(api, "b"), await hold(api, "c")]
    const running = [...(await pidsOf(api, held[0])), ...(await pidsOf(api, held[1]))]
    const echoes = await Promise.all(
      Array.from({ length: 10 }, () => api.post("/v1/jobs", { type: "echo", payload: { text: "x" } })),
    )
    child.kill("SIGKILL")
    await ended
    await until(() => !running.some(isAlive))

    writeFileSync(join(dir, "all"), "")
    const again = await startService(CONFIG, { dir, args })
    for (const id of [...held, ...echoes.map(({ body }) => body.id)]) {
      expect((await again.api.get(`/v1/jobs/${id}?wait=1m`)).body).toMatchObject({ state: "succeeded", attempt: 1 })
    }
  })

  it("drains on the first signal, and hands jobs back on the second", async () => {
    const store = await location()
    const { api, child, dir, ended, logged } = await startService(CONFIG, {
      args: ["--drain", "1h"],
      env: { JOBSCOPE_STORE: store },
    })
    const [quick, slow, unstarted] = [await hold(api, "quick"), await hold(api, "slow"), await hold(api, "unstarted")]
    await pidsOf(api, quick)
    const group = await pidsOf(api, slow)
    const waiting = api.get(`/v1/jobs/${slow}?wait=1h`)
    child.kill("SIGTERM")
    await logged(/draining/)
    expect(await api.get("/healthz")).toMatchObject({ status: 503, body: { status: "draining" } })
    writeFileSync(join(dir, "quick"), "")
    expect((await api.get(`/v1/jobs/${quick}?wait=1m`)).body.state).toBe("succeeded")
    expect(group.map(isAlive)).toEqual([true, true])

    child.kill("SIGINT")
    expect(await waiting).toMatchObject({ status: 202, body: { state: "queued", attempt: 0 } })
    expect((await ended).status).toBe(0)
    expect(group.map(isAlive)).toEqual([false, false])
    const jobs = await openQueue(store)
    expect([(await jobs.get(unstarted)).state, await jobs.logs(unstarted)]).toEqual(["queued", []])
  })
})

it("runs modules, requests, topics and schedules from a config in another folder", async () => {
  const requests = []
  const hook = createServer(async (request, response) => {
    requests.push([request.url, request.headers.authorization, await text(request)])
    response.setHeader("connection", "close").end("ok")
  }).listen(0, "127.0.0.1")
  onTestFinished(() => void hook.close())
  await once(hook, "listening")
  const dir = tempDir()
  mkdirSync(join(dir, "conf", "work"), { recursive: true })
  writeFileSync(
    join(dir, "conf", "jobs.mjs"),
    `import { isMainThread } from "node:worker_threads"
     setInterval(() => {}, 1000)
     export default () => { Promise.reject(new Error("stray")); return isMainThread }
     export const where = () => isMainThread
     export const deaf = () => new Promise(() => {})`,
  )
  const config = (more) => `
store: jobs.db
drain: 50ms
jobs:
  inline: { module: ./jobs.mjs, topics: [alert] }
  threaded: { module: ./jobs.mjs, export: where, isolate: thread, topics: [alert] }
  deaf: { module: ./jobs.mjs, export: deaf, grace: 50ms }
  notify:
    http: { url: "http://127.0.0.1:${hook.address().port}/hook/{team}", headers: { authorization: "\${SECRET}" } }
    topics: [alert]
  folder:
    shell: pwd; echo "$MODE"
    cwd: work
    env: { MODE: 0755 }
    cron: "@yearly"
${more}`
  const file = join(dir, "conf", "jobs.yaml")
  const options = { dir, args: ["--config", file], env: { SECRET: "hush-hush" } }
  writeFileSync(file, config("  tick: { command: [echo, '{n}'], every: 1s, payload: { n: 7 } }"))
  const { api, child, ended } = await startService(undefined, options)
  const resultOf = async ({ id }) => (await api.get(`/v1/jobs/${id}?wait=1m`)).body.result

  const { jobs } = (await api.post("/v1/topics/alert", { payload: { team: "a/b" } })).body
  expect(await Promise.all(jobs.map(resultOf))).toMatchObject([true, { status: 200 }, false])
  expect(requests).toEqual([["/hook/a%2Fb", "hush-hush", '{"team":"a/b"}']])
  expect((await resultOf((await api.post("/v1/schedules/folder/run")).body)).stdout).toMatch(/conf\/work\n0755\n$/)
  const lastJob = await until(async () => (await api.get("/v1/schedules")).body.schedules[1].lastJob)
  expect((await resultOf({ id: lastJob })).stdout).toBe("7\n")

  // Neither a handler that ignores its signal nor the module's timer keeps the service past its drain.
  const deaf = (await api.post("/v1/jobs", { type: "deaf" })).body.id
  await until(async () => (await api.get(`/v1/jobs/${deaf}`)).body.state === "running")
  child.kill("SIGTERM")
  expect(await ended).toMatchObject({ status: 0, stderr: expect.stringMatching(/nothing awaited it[\s\S]*is stuck/) })
  expect(existsSync(join(dir, "conf", "jobs.db"))).toBe(true)

  writeFileSync(file, config(""))
  const again = await startService(undefined, options)
  expect((await again.api.get("/v1/schedules")).body.schedules).toMatchObject([{ name: "folder", cron: "@yearly" }])
  expectProblem(await again.api.post("/v1/jobs", { type: "tick", payload: { n: 1 } }), 400, "unknown-type", "type")
  expect(again.output.stderr).toMatch(/WARN +Type "tick" has left the config/)
})

it.each(["text", "json"])("logs one inert line of %s for a failure, whatever the job says", async (format) => {
  const config = `jobs: { "bad\\ntype": { shell: "cat >&2; exit 3", stdin: "{text}" } }`
  const { api, logged, output } = await startService(config, { args: ["--log-format", format] })
  const text = "one\nINFO forged\r\u001b[2J\u009b\u2028\u202e end"
  await api.post("/v1/jobs", { type: "bad\ntype", payload: { text } })
  const [line] = await logged(/^.*status 3.*(?=\n)/m)
  expect(output.stderr.replaceAll("\n", "")).toMatch(/^[ -~]+$/)
  if (format === "text")
    expect(line).toMatch(/^\S+Z ERROR Job failed: .*forged.* end attempt=1 jobId=1 type="bad\\ntype"$/)
  else {
    const entries = output.stderr
      .trimEnd()
      .split("\n")
      .map((entry) => JSON.parse(entry))
    expect(entries.at(-1)).toMatchObject({
      level: "error",
      message: expect.stringContaining(text),
      jobId: "1",
      type: "bad\ntype",
      attempt: 1,
    })
  }
})

it("serves an app's store with no config, behind the token, and prunes it", async () => {
  const store = join(tempDir(), "app.db")
  const jobs = await openQueue(store)
  await jobs.declare(defineJob("mail"))
  await jobs.cancel((await jobs.add(defineJob("brief", { keep: 0 }))).id)
  const { api, output } = await startService(undefined, {
    args: ["--store", store],
    env: { JOBSCOPE_TOKEN: "hush-hush" },
  })
  expect((await api.post("/v1/jobs", { type: "mail" })).status).toBe(401)
  expect((await api.post("/v1/jobs", { type: "mail" }, { authorization: "Bearer hush-hush" })).status).toBe(201)
  await until(async () => (await jobs.get("1")) === undefined)
  expect(output.stderr).not.toContain("hush-hush")
})

it("refuses to start, and creates nothing, when a flag or the store is wrong", async () => {
  const cwd = tempDir()
  writeFileSync(join(cwd, "notes.txt"), "not a store")
  const cases = [
    [["--host", "jobs.example"], /Set JOBSCOPE_TOKEN/],
    [["--lease", "soon"], /"lease": expected a duration/],
    [["--config", "missing.yaml"], /^missing\.yaml: There is no such file/],
    [["--store", "notes.txt"], /notes\.txt/],
  ]
  const ends = await Promise.all(cases.map(([args]) => launch(["serve", "--port", "0", ...args], { cwd }).ended))
  expect(ends).toMatchObject(cases.map(([, message]) => ({ status: 2, stderr: expect.stringMatching(message) })))
  expect([readdirSync(cwd), readFileSync(join(cwd, "notes.txt"), "utf8")]).toEqual([["notes.txt"], "not a store"])
})

it("serves the example config, whose curl line works", async () => {
  const args = ["--config", "examples/jobscope.yaml", "--store", ":memory:"]
  const { api, logged } = await startService(undefined, { dir: process.cwd(), args })
  const [, curl] = await logged(/try: (.*)\n/)
  const { result } = JSON.parse(execSync(`${curl} --silent --noproxy '*'`, { encoding: "utf8" }))
  expect(result.stdout).toBe(execSync("cksum -- package.json", { encoding: "utf8" }))
  // A small scan goes ahead of the scheduled one, which would hold it up.
  await until(async () => (await api.get("/v1/jobs?type=scan&state=waiting")).body.jobs.length > 0)
  await api.post("/v1/types/scan/pause")
  await api.post("/v1/jobs/cancel", { type: "scan" })
  const { id } = (await api.post("/v1/jobs", { type: "scan", payload: { folder: "src/layers/config" }, priority: 1 }))
    .body
  await api.post("/v1/types/scan/resume")
  const scan = (await api.get(`/v1/jobs/${id}?wait=1m`)).body
  expect(scan.result).toEqual({
    files: readdirSync("src/layers/config").length,
    digest: expect.stringMatching(/^[\da-f]{64}$/),
  })
  expect((await api.post("/v1/jobs?wait=1m", { type: "disk" })).body.result.stdout).toMatch(
    /^\d+% used, \d+ MiB free\n$/,
  )
})
