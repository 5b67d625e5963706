import { once } from "node:events"
import { readdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { relative, span } from "../../src/programs/admin/Figures.js"
import { table } from "../../src/programs/admin/Terminal.js"
import { defineJob } from "../../src/promise.js"
import { aborted, gate, tempDir, until } from "../support/waiting.js"
import { jsonLines, rig, start } from "./rig.js"

test("the store is --store, then JOBSCOPE_STORE, then jobscope.db, and is never created", async () => {
  const cwd = tempDir()
  const env = { JOBSCOPE_STORE: "second.db" }
  const runs = await Promise.all([
    start(["add", "mail", "{}", "--store", "deep/first.db"], { cwd, env }).ended,
    start(["ls"], { cwd, env }).ended,
    start(["stats"], { cwd }).ended,
  ])
  expect(runs).toEqual(
    ["first", "second", "jobscope"].map((name) => ({
      status: 2,
      stdout: "",
      stderr: expect.stringMatching(new RegExp(`There is no store at .*${name}\\.db`)),
    })),
  )
  expect(readdirSync(cwd)).toEqual([])
})

test("uses the store of the config that serve would use, and shows an error's causes", async () => {
  const cwd = tempDir()
  const { jobs } = await rig(join(cwd, "app.db"))
  const cause = Object.assign(new Error("connect\u001b[2J refused"), { code: "ECONNREFUSED" })
  await jobs.work(defineJob("failing"), () => Promise.reject(new TypeError("fetch failed", { cause })))
  await jobs.wait((await jobs.add("failing")).id)
  writeFileSync(join(cwd, "jobscope.yaml"), "store: app.db\njobs:\n  unchecked: {}\n")
  const { stdout } = await start(["show", "1"], { cwd }).ended
  expect(stdout).toMatch(/Error +error: fetch failed\n +TypeError\n +at .*inspect\.test/)
  expect(stdout).toMatch(/\n +Caused by: connect\\u001b\[2J refused\n +code ECONNREFUSED\n/)

  writeFileSync(join(cwd, "jobscope.yaml"), "store: [app.db]\n")
  const refused = await start(["ls"], { cwd }).ended
  expect(refused).toMatchObject({ status: 2, stderr: expect.stringContaining('jobscope.yaml:1: Option "store"') })
})

test("ls filters and pages, is quiet when its reader goes, and can be interrupted when that stalls", async () => {
  const { jobs, cli, begin } = await rig()
  const payloads = Array.from({ length: 450 }, (_, n) => ({ to: `user-${n % 3}`, body: "x".repeat(2000) }))
  await jobs.addMany(defineJob("mail", { key: "{to}" }), payloads)
  await jobs.cancel("5")
  const head = begin(["ls", "--all", "--json"])
  void once(head.child.stdout, "data").then(() => head.child.stdout.destroy())
  const stalled = begin(["ls", "--all", "--json"]).child
  stalled.stdout.once("data", () => stalled.stdout.pause() && stalled.kill("SIGINT"))
  const interrupted = once(stalled, "exit")
  const [cancelled, paged, keyed] = await Promise.all([
    cli("ls", "--state", "cancelled"),
    cli("ls", "--json", "--oldest", "--limit", "401", "--cursor", "2"),
    cli("ls", "--key", "user-0", "--all", "--quiet"),
  ])
  expect(cancelled.stdout).toMatch(
    /^ID +TYPE +STATE +KEY .*\n 5 {2}mail {2}cancelled {2}user-1 .*\{"to":"user-1".*…\n$/,
  )
  const page = JSON.parse(paged.stdout)
  expect(page.jobs.map(({ id }) => id)).toEqual(Array.from({ length: 401 }, (_, n) => String(n + 3)))
  expect(page.next).toBe("403")
  expect(keyed.stdout).toBe(Array.from({ length: 150 }, (_, n) => `${448 - 3 * n}\n`).join(""))
  expect(await head.ended).toMatchObject({ status: 141, stderr: "" })
  expect(await interrupted).toEqual([130, null])
})

test("show gives the attempts, the tree and why a job waits; stats counts them", async () => {
  const { jobs, cli } = await rig()
  const page = defineJob("page", { key: "{host}", attempts: 2, backoff: "1h" })
  await jobs.work(page, () => Promise.reject(new Error("status 503")))
  await jobs.work(defineJob("crawl"), (_, job) =>
    job.spawnMany(
      page,
      [1, 2].map((n) => ({ host: "a", n })),
    ),
  )
  await jobs.schedule(page, { name: "yearly", cron: "0 3 1 1 *", payload: { host: "b" } })
  await jobs.add("crawl", {})
  await until(async () => (await jobs.get("2"))?.state === "scheduled" && (await jobs.get("1")).state === "waiting")
  const [root, child, blocked, missing, stats, figures] = await Promise.all([
    cli("show", "1"),
    cli("show", "2"),
    cli("show", "3", "--json"),
    cli("show", "99"),
    cli("stats"),
    cli("stats", "--json"),
  ])
  expect(root.stdout).toContain("It waits for 2 unfinished children.")
  expect(root.stdout).toContain("1 crawl  waiting  ← this job\n├─ 2 page  scheduled\n└─ 3 page  queued\n")
  expect(child.stdout).toMatch(/Waiting +Attempt 1 failed; it backs off until/)
  expect(child.stdout).toMatch(/ATTEMPT +WORKER +STARTED +TOOK +ERROR\n +1 .* error: status 503\n/)
  expect(JSON.parse(blocked.stdout)).toMatchObject({
    id: "3",
    waiting: [{ cause: "key", jobs: ["2"] }],
    tree: { root: "1" },
  })
  expect(missing).toMatchObject({ status: 2, stderr: expect.stringContaining('There is no job "99"') })
  expect(stats.stdout).toMatch(/^page +1 +1 +0 +0 +0 +0 +0\ntotal +1 +1 +0 +1 +0 +0 +0$/m)
  expect(stats.stdout).toMatch(/^yearly +0 3 1 1 \* UTC +in /m)
  expect(JSON.parse(figures.stdout)).toMatchObject({ counts: { waiting: 1 }, workers: [{ alive: true }] })
})

test("logs -f follows a job through its attempts, and ends as the job did", async () => {
  const { jobs, begin } = await rig()
  const seen = gate()
  await jobs.work(defineJob("build", { attempts: 2, backoff: 1 }), async (_, job) => {
    job.log(`try ${job.attempt}`)
    await seen.opened
    for (const chunk of ["half ", "a line\r", "\n50%\r100%"]) job.log(chunk, "stdout")
    throw new Error("no disk")
  })
  await jobs.add("build", {})
  const { output, ended } = begin(["logs", "-f", "1"])
  await until(() => output.stdout === "try 1\n")
  seen.open()
  expect(await ended).toEqual({
    status: 1,
    stdout: "try 1\nhalf a line\n50%\n100%\n--- attempt 2 ---\ntry 2\nhalf a line\n50%\n100%",
    stderr: "Job 1 failed: error: no disk\n",
  })
})

test("show and logs tell apart the runs that a shutdown and a cancel cut short", async () => {
  const { jobs, cli } = await rig()
  const { id } = await jobs.add(defineJob("slow"), {})
  const begin = async (text) => {
    const worker = await jobs.work(defineJob("slow"), (_, job) => {
      job.log(text, "stdout")
      return aborted(job.signal)
    })
    await until(async () => (await jobs.logs(id)).at(-1)?.text === text)
    return worker
  }
  await (await begin("first")).close({ drain: 0 })
  await begin("second")
  await jobs.cancel(id)
  expect(await jobs.wait(id)).toMatchObject({ state: "cancelled", attempt: 1 })
  const [logs, shown] = await Promise.all([cli("logs", id), cli("show", id)])
  expect(logs.stdout.split("\n")).toEqual([
    "first",
    "--- interrupted: Stopped by a shutdown. ---",
    "--- attempt 1 ---",
    "second",
    "--- interrupted: It was cancelled on request. ---",
    "",
  ])
  expect(shown.stdout).toMatch(/ 1 .*shutdown: Stopped by a shutdown\.\n +1 .*requested: It was cancelled on request\./)
})

test("wait ends with its jobs, at its timeout or on a signal, and leaves the jobs alone", async () => {
  const { jobs, cli, begin } = await rig()
  const nap = defineJob("nap")
  await jobs.work(nap, (long, job) => (long ? aborted(job.signal) : "rested"))
  await jobs.addMany(nap, [false, true])
  await jobs.result("1")
  const interrupted = begin(["wait", "1", "2"])
  const [done, late] = await Promise.all([cli("wait", "1", "--json"), cli("wait", "2", "--timeout", "0.05")])
  expect(done.status).toBe(0)
  expect(JSON.parse(done.stdout)).toMatchObject({ id: "1", result: "rested" })
  expect(late).toMatchObject({ status: 124, stderr: "jobscope: 1 job had not finished after 50ms.\n" })
  await until(() => interrupted.output.stdout !== "")
  interrupted.child.kill("SIGINT")
  expect(await interrupted.ended).toEqual({ status: 130, stdout: '1  succeeded  "rested"\n', stderr: "" })
  expect((await jobs.get("2")).state).toBe("running")
})

test("no text of a job can send a control character to the terminal", async () => {
  const { jobs, cli } = await rig()
  const hostile = "a\u001b]0;title\u0007\u001b[2J\u009b31m\u007f\b\r\u202ez"
  const type = defineJob(hostile, { key: "{text}" })
  await jobs.work(type, (_, job) => {
    job.log(hostile)
    for (const character of hostile) job.log(character, "stderr")
    throw new Error(hostile)
  })
  await jobs.wait((await jobs.add(type, { text: hostile }, { unique: hostile })).id)
  const commands = [
    ["ls"],
    ["show", "1"],
    ["logs", "-f", "1"],
    ["wait", "1"],
    ["stats"],
    ["pause", hostile],
    ["pause", "?"],
  ]
  const runs = await Promise.all([["logs", "1", "--json"], ...commands].map((args) => cli(...args)))
  for (const { stdout, stderr } of runs) {
    expect(stdout + stderr).toContain("\\u009b")
    expect((stdout + stderr).replaceAll("\n", "")).not.toMatch(/[\p{Cc}\u202e]/u)
  }
  expect(jsonLines(runs[0].stdout)[0].text).toBe(hostile)
})

test("tables line up wide characters and cut long text", () => {
  const text = table([
    { title: "KEY", most: 6 },
    { title: "N", right: true },
  ])([
    ["日本", "1"],
    ["e\u0301", "22"],
    ["日本語です", "3"],
  ])
  expect(text).toBe("KEY     N\n日本    1\ne\u0301      22\n日本…   3\n")
})

test("lengths of time round into the next unit", () => {
  const spans = [0, 999.6, 2500, 9960, 59_600, 200_000, 3_599_600, 5_400_000, 86_399_000].map(span)
  expect(spans).toEqual(["0ms", "1s", "2.5s", "10s", "1m", "3m 20s", "1h", "1h 30m", "1d"])
  expect([relative(0, 200_000), relative(200_000, 0), relative(1, 0)]).toEqual(["3m ago", "in 3m 20s", "now"])
})
