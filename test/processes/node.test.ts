// biome-ignore-all lint/suspicious/noTemplateCurlyInString: shell text
import { spawn } from "node:child_process"
import { once } from "node:events"
import { writeFileSync } from "node:fs"
import { createServer } from "node:net"
import { join } from "node:path"
import { Effect, TestClock, TestContext } from "effect"
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest"
import * as NodeProcesses from "../../src/layers/processes/NodeProcesses.js"
import * as Pool from "../../src/services/pool/Pool.js"
import * as Processes from "../../src/services/processes/Processes.js"
import { withoutTimeout } from "../../src/services/processes/Spawn.js"
import { tempDir, until } from "../support/waiting.js"
import { processesContract } from "./contract.js"
import { isAlive, launch, STUBBORN_GRANDCHILD } from "./support.js"

describe.each(["perl", "node"])("with the helper in %s", (spawner) => {
  beforeEach(() => void vi.stubEnv("JOBSCOPE_SPAWNER", spawner))
  afterEach(() => void vi.unstubAllEnvs())

  processesContract("real", NodeProcesses.layer)

  const test = (title, body) =>
    it(title, () => Effect.runPromise(Effect.provide(Effect.scoped(Effect.gen(body)), NodeProcesses.layer)))
  const sh = (script) => ["/bin/sh", "-c", script]

  test("nothing in the group is left after exit 0", function* () {
    const { exitCode, stdout } = yield* Processes.run(sh(STUBBORN_GRANDCHILD), { grace: "50ms" })
    expect([exitCode, Number(stdout) > 0, isAlive(stdout)]).toEqual([0, true, false])
  })

  test("a grandchild that obeys SIGTERM does not cost the grace", function* () {
    const { stdout } = yield* Processes.run(sh("sleep 600 & echo $!"), { grace: "1h" })
    expect([Number(stdout) > 0, isAlive(stdout)]).toEqual([true, false])
  })

  test("stopping kills a grandchild that ignores SIGTERM", function* () {
    const child = yield* Processes.start(sh(`${STUBBORN_GRANDCHILD}; wait`), { ready: { line: /\d/ }, grace: "50ms" })
    expect(isAlive(child.readyLine)).toBe(true)
    yield* child.stop
    expect(isAlive(child.readyLine)).toBe(false)
  })

  test("a suspended command still gets its SIGTERM", function* () {
    const child = yield* Processes.start(sh("echo up; exec sleep 600"), { ready: { line: "up" }, grace: "1h" })
    process.kill(child.pid, "SIGSTOP")
    yield* child.stop
    expect((yield* child.exit).signal).toBe("SIGTERM")
  })

  test("a process that leaves the group and holds stdout hangs nothing, and spoils no later output", function* () {
    const script = `const child = require("child_process").spawn("/bin/sh", ["-c", "trap '' PIPE; while :; do echo late >&2; sleep 0.02; done"],
    { detached: true, stdio: "inherit" }); child.unref(); console.log(child.pid)`
    const { stdout } = yield* Processes.run([process.execPath, "-e", script])
    yield* Effect.addFinalizer(() => Effect.sync(() => process.kill(-Number(stdout), "SIGKILL")))
    expect(isAlive(stdout)).toBe(true)
    expect(yield* Processes.run(["sleep", "0.1"])).toMatchObject({ stdout: "", stderr: "" })
  })

  test("commands can open their streams by name", function* () {
    const output = yield* Processes.run(sh("cat /dev/stdin >/dev/stdout; echo err >/dev/stderr"), { stdin: "in" })
    expect(output).toMatchObject({ exitCode: 0, stdout: "in", stderr: "err\n" })
  })

  test("sockets stand in where no pipe can be made, and nothing on the PATH is needed", function* () {
    vi.stubEnv("TMPDIR", "/jobscope/no/such/folder")
    vi.stubEnv("PATH", "/jobscope/no/such/folder")
    const run = Processes.run(sh(`${STUBBORN_GRANDCHILD.replace("sleep", "/bin/sleep")}; echo err >&2`), { grace: 20 })
    const { stdout, stderr } = yield* Effect.ensuring(run, Effect.sync(vi.unstubAllEnvs))
    expect([Number(stdout) > 0, isAlive(stdout), stderr]).toEqual([true, false, "err\n"])
  })

  test("the environment is read at each start, and a variable can be removed", function* () {
    const read = (env?) => Effect.map(Processes.run(sh("echo ${LATE-unset}"), { env }), ({ stdout }) => stdout)
    expect(yield* read()).toBe("unset\n")
    vi.stubEnv("LATE", "set")
    yield* Effect.addFinalizer(() => Effect.sync(vi.unstubAllEnvs))
    expect([yield* read(), yield* read({ LATE: undefined }), yield* read({ LATE: null })]).toEqual([
      "set\n",
      "unset\n",
      "unset\n",
    ])
  })

  it("names the cause when a command cannot start", async () => {
    const dir = tempDir()
    writeFileSync(join(dir, "plain"), "")
    writeFileSync(join(dir, "crlf"), "#!/bin/sh\r\n", { mode: 0o755 })
    const cases = [
      [["true"], { cwd: join(dir, "gone") }, "cwd", /gone" does not exist/],
      [["true"], { cwd: join(dir, "plain") }, "cwd", /working directory/],
      [["./plain"], { cwd: dir }, "denied", /permission denied/],
      [["./crlf"], { cwd: dir }, "not-found", /interpreter/],
      [["./absent"], { cwd: dir }, "not-found", /file not found/],
      [["true", "x".repeat(4 << 20)], {}, "invalid", /system's limit/],
      ["ls -l", {}, "invalid", /as a list/],
      [["true"], { env: { "A=B": "c" } }, "invalid", /environment variable/],
    ]
    const all = Effect.forEach(cases, ([argv, options]) => Effect.flip(Processes.run(argv, options)))
    const errors = await Effect.runPromise(Effect.provide(all, NodeProcesses.layer))
    expect(errors).toMatchObject(cases.map(([, , reason, text]) => ({ reason, message: expect.stringMatching(text) })))
  })

  test("readiness by port refuses a port that is taken, and waits for a free one to open", function* () {
    const holder = createServer().listen(0, "127.0.0.1")
    yield* Effect.promise(() => once(holder, "listening"))
    const { port } = holder.address()
    const start = Processes.start(
      [process.execPath, "-e", `require("net").createServer().listen(${port}, "127.0.0.1")`],
      {
        ready: { port },
      },
    )
    expect(yield* Effect.flip(start)).toMatchObject({ reason: "port-in-use" })
    yield* Effect.promise(() => once(holder.close(), "close"))
    const { accepts } = yield* Processes.Processes
    expect(yield* Effect.scoped(Effect.zipRight(start, accepts("127.0.0.1", port)))).toBe(true)
    expect(yield* accepts("127.0.0.1", port)).toBe(false)
  })

  test("when the helper is killed, its commands are too, and the next one runs", function* () {
    const child = yield* Processes.start(sh("echo $PPID; exec sleep 600"), { ready: { line: /\d/ } })
    process.kill(Number(child.readyLine), "SIGKILL")
    expect(yield* Effect.flip(child.exit)).toMatchObject({ _tag: "ProcessError", reason: "system" })
    yield* Effect.promise(() => until(() => !isAlive(child.pid)))
    expect((yield* Processes.run(["echo", "again"])).stdout).toBe("again\n")
  })

  it("when this process is killed, its commands and the helper end", async () => {
    const program = `
    import * as Effect from "effect/Effect"
    import { NodeProcesses, Processes } from "jobscope"
    const script = ${JSON.stringify(`${STUBBORN_GRANDCHILD} $$ $PPID; wait`)}
    Processes.start(["/bin/sh", "-c", script], { ready: { line: " " }, grace: "1h" }).pipe(
      Effect.tap((child) => console.log(child.readyLine)),
      Effect.zipRight(Effect.never), Effect.scoped, Effect.provide(NodeProcesses.layer), Effect.runFork)`
    const parent = spawn(process.execPath, ["--input-type=module", "-e", program], {
      stdio: ["ignore", "pipe", "inherit"],
    })
    onTestFinished(() => void parent.kill("SIGKILL"))
    const pids = String(await once(parent.stdout, "data")).split(" ")
    expect(pids.map(isAlive)).toEqual([true, true, true])
    parent.kill("SIGKILL")
    await until(() => !pids.some(isAlive))
  })

  it.runIf(process.platform === "linux")("command jobs wait for descriptors, with one warning", async () => {
    const program = `
      import { commandHandler, createPool } from "jobscope/promise"
      const pool = createPool(commandHandler({ command: ["sleep", "0.4"] }), { concurrency: 30, timeout: "1h" })
      const { results } = await pool.gather(Array(30).fill({}))
      console.log(results.length, "succeeded")
      await pool.close()`
    // Lowered after the imports, which need many descriptors.
    const lower = `(await import("node:child_process")).execSync("prlimit --nofile=64:64 --pid " + process.pid);`
    const { stdout, stderr } = await launch([process.execPath, "--input-type=module", "-e", lower + program]).ended
    expect(stdout + stderr).toMatch(/^[^\n]*too few file descriptors[^\n]*\n30 succeeded\n$/)
  })
})

it("a job's timeout does not run while its command waits for room", () =>
  Effect.gen(function* () {
    const handler = () => Effect.zipRight(withoutTimeout(Effect.sleep("1 hour")), Effect.never)
    const pool = yield* Pool.make(handler, { timeout: "1m" })
    const task = yield* pool.submit(1)
    yield* task.started
    yield* TestClock.adjust("60 minutes")
    expect((yield* pool.stats).running).toBe(1)
    yield* TestClock.adjust("1 minute")
    expect(yield* Effect.flip(task.result)).toMatchObject({ reason: "timeout" })
  }).pipe(Effect.scoped, Effect.provide(TestContext.TestContext), Effect.runPromise))
