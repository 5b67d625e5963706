import { existsSync, writeFileSync } from "node:fs"
import { join, resolve } from "node:path"
import { Effect } from "effect"
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest"
import { NodeProcesses, Pool, ResidentJob } from "../../src/index.js"
import { createPool, defineJob, residentHandler } from "../../src/promise.js"
import { isAlive } from "../processes/support.js"
import { launch, startService } from "../server/support.js"
import { openQueue } from "../support/queues.js"
import { tempDir, until } from "../support/waiting.js"

const OBEY = resolve("test/residents/fixtures/obey.pl")
const resident = ["perl", OBEY]
const PID = "answer(result => $$)"
const DEAF = '$SIG{TERM} = "IGNORE"; print "$$\\n"; sleep 600'

async function worker(definition = {}, policy = {}, options = {}) {
  const jobs = await openQueue(undefined, options)
  const type = defineJob("task", { concurrency: 1, ...policy })
  const started = await jobs.work(type, residentHandler({ resident, ...definition }))
  const add = async (payload) => (await jobs.add(type, payload)).id
  const logs = async (id) => (await jobs.logs(id)).map(({ text }) => text).join("")
  return { jobs, started, add, logs, run: async (payload) => jobs.wait(await add(payload)) }
}

describe.each(["perl", "node"])("with the helper in %s", (spawner) => {
  beforeEach(() => void vi.stubEnv("JOBSCOPE_SPAWNER", spawner))
  afterEach(() => void vi.unstubAllEnvs())
  const pool = (definition, use) =>
    Effect.gen(function* () {
      const { handler, resource } = ResidentJob.make(definition)
      yield* use(yield* Pool.make(handler, { resource, concurrency: 1 }))
    }).pipe(Effect.scoped, Effect.provide(NodeProcesses.layer), Effect.runPromise)

  it("one process serves many jobs, large ones too, and its stdin closes with its slot", async () => {
    const FAREWELL = join(tempDir(), "closed")
    await pool({ resident, env: { FAREWELL } }, (made) =>
      Effect.gen(function* () {
        const pids = yield* made.map([PID, `${PID} # ${"é".repeat(100_000)}`, PID])
        expect([new Set(pids).size, existsSync(FAREWELL)]).toEqual([1, false])
      }),
    )
    expect(existsSync(FAREWELL)).toBe(true)
  })

  it("a crash fails its job, and an exit between jobs fails none", () =>
    pool({ resident }, (made) =>
      Effect.gen(function* () {
        expect((yield* Effect.flip(made.run('die "broken\\n"'))).message).toMatch(/exited with .* it answered: broken/)
        const first = yield* made.run(`${PID}; select undef, undef, undef, 0.1; exit`)
        expect(yield* made.run(PID)).not.toBe(first)
      }),
    ))
})

it("gets the job, and gives a result, progress and logs", async () => {
  const { run, jobs } = await worker({}, { key: () => "k" })
  const payload = `print "plain\\n{}\\n"; warn "noted\\n"; answer(progress => 0.5, detail => "half"); answer(result => $job)`
  const job = await run(payload)
  expect(job.result).toEqual({ id: job.id, type: "task", attempt: 1, key: "k", payload })
  expect(job.progressDetail).toBe("half")
  const lines = (await jobs.logs(job.id)).map(({ stream, text }) => `${stream} ${text}`)
  expect(lines.sort()).toEqual(["stderr noted\n", "stdout plain\n", "stdout {}\n"])
})

it("honours an error's name, stack, unrecoverable and retryAfter, and keeps the process", async () => {
  const { run } = await worker({}, { attempts: 2, backoff: "1h" })
  const before = await run(PID)
  const raise = (more) => run(`answer(error => { message => "no", name => "Bad", stack => "at 1", ${more} })`)
  const error = { message: "no", name: "Bad", stack: "at 1" }
  expect(await raise("unrecoverable => \\1")).toMatchObject({ state: "failed", attempt: 1, error })
  expect(await raise('retryAfter => "1ms"')).toMatchObject({ state: "failed", attempt: 2, error })
  expect((await run(PID)).result).toBe(before.result)
})

it("explains each breach of the protocol, and harms no later job", async () => {
  const { run } = await worker({}, {}, { limits: { result: 1000 } })
  for (const [payload, message] of [
    ['print q({"id":); exit', /exited with status 0.*\nIt wrote half a line/],
    ['print "x" x 100000; sleep 600', /a line of more than 68536 characters/],
    ['$id = "99"; answer(result => 1)', /answered for job "99" while it had job "\d"/],
    ['print qq({"id": "$id", "result": NaN}\\n)', /not JSON/],
    ["answer(error => {})", /Expected an object with a "message"/],
  ]) {
    expect((await run(payload)).error).toMatchObject({
      name: "ResidentFailed",
      message: expect.stringMatching(message),
    })
    expect((await run(`${PID}; ${PID}`)).state).toBe("succeeded")
  }
})

it("is killed by a timeout, with a hint if it never flushed", async () => {
  const flag = join(tempDir(), "read")
  const { jobs, run, logs } = await worker({}, { timeout: 300, grace: 0 })
  // On a busy machine, an attempt may time out before the process has read it.
  const job = await until(async () => {
    const job = await run(`$| = 0; ${PID}; open F, ">${flag}"`)
    return existsSync(flag) && job
  })
  expect([job.error.reason, await logs(job.id)]).toEqual(["timeout", expect.stringContaining("flush stdout")])
  expect(jobs.warnings).toContainEqual(expect.stringContaining("flush stdout"))
})

it.each(["cancel", "shutdown"])("is killed by a %s, even if it ignores SIGTERM", async (how) => {
  const { jobs, started, add, logs, run } = await worker({}, { grace: 20 })
  const id = await add(DEAF)
  const pid = Number.parseInt(await until(() => logs(id)), 10)
  expect(isAlive(pid)).toBe(true)
  if (how === "shutdown") await started.close({ drain: 0 })
  else await Promise.all([jobs.cancel(id), jobs.wait(id)])
  expect([isAlive(pid), (await jobs.get(id)).state]).toEqual([false, how === "cancel" ? "cancelled" : "queued"])
  if (how === "cancel") expect((await run(PID)).state).toBe("succeeded")
})

it.each([
  ["is missing", undefined, /no program|not found/i],
  ["exits as it loads", "#!/bin/sh\necho no model >&2; exit 1", /before it read a job: no model/],
])("one that %s is reported and tried again, and fails no job", async (_, text, message) => {
  const program = join(tempDir(), "worker")
  const write = (text) => writeFileSync(program, text, { mode: 0o755 })
  if (text !== undefined) write(text)
  const { jobs, add } = await worker({ resident: [program] })
  const ids = await Promise.all([PID, PID, PID].map(add))
  await until(() => jobs.warnings.length >= 2)
  expect(jobs.warnings.slice(0, 2).map((line) => /cannot start.* in (\w+)/.exec(line)[1])).toEqual(["250ms", "500ms"])
  expect(jobs.warnings[0]).toMatch(message)
  write(`#!/bin/sh\nexec perl ${OBEY}`)
  for (const id of ids) expect(await jobs.wait(id)).toMatchObject({ state: "succeeded", error: null })
})

it("serves a Promise pool, and refuses a wrong definition or a wrapped handler", async () => {
  const handler = residentHandler({ resident })
  await using pool = createPool(handler)
  expect(await pool.run("answer(result => 7)")).toBe(7)
  await using wrapped = createPool((input, task) => handler(input, task))
  await expect(wrapped.run(PID)).rejects.toThrow("needs its own slot resource")
  expect(() => residentHandler({ resident: "python3 a.py" })).toThrow("a list such as")
  expect(() => residentHandler({ resident, env: { A: 1 } })).toThrow('Option "env"')
})

it("the examples count words under the service", async () => {
  const args = ["--config", resolve("examples/resident/jobscope.yaml"), "--store", "jobs.db"]
  const { api } = await startService(undefined, { args })
  for (const type of ["words-in-python", "words-in-perl"]) {
    const run = async (payload) => (await api.post("/v1/jobs?wait=1m", { type, payload })).body
    expect((await run({})).error.message).toContain("text")
    expect((await run({ text: "naïve café\nau lait" })).result).toEqual({ words: 4 })
  }
})

it("a config may not give it a payload's field", async () => {
  const cwd = tempDir()
  writeFileSync(join(cwd, "jobscope.yaml"), 'jobs: { a: { resident: [python3, "{path}"] } }')
  const { status, stderr } = await launch(["check"], { cwd }).ended
  expect([status, stderr]).toEqual([2, expect.stringContaining("cannot use the field {path}")])
})

it("it and a module's process are replaced by a reload, and do not outlive a service that is killed", async () => {
  const dir = tempDir()
  writeFileSync(join(dir, "spin.mjs"), "export default (_, job) => { job.log(String(process.pid)); for (;;); }")
  const jobs = { deaf: { resident }, spin: { module: "./spin.mjs", isolate: "process" } }
  const { api, child } = await startService(JSON.stringify({ jobs }), { dir })
  const ownPid = async () => (await api.post("/v1/jobs?wait=1m", { type: "deaf", payload: PID })).body.result
  const first = await ownPid()
  expect([isAlive(first), (await api.post("/v1/reload")).status]).toEqual([true, 200])
  await until(() => !isAlive(first))
  const pids = []
  for (const type in jobs) {
    const { id } = (await api.post("/v1/jobs", { type, payload: DEAF })).body
    const logged = async () => /"text":"(\d+)/.exec(JSON.stringify((await api.get(`/v1/jobs/${id}/logs`)).body))
    pids.push((await until(logged))[1])
  }
  expect(pids.map(isAlive)).toEqual([true, true])
  child.kill("SIGKILL")
  await until(() => !pids.some(isAlive))
})
