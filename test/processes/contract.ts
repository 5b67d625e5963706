import { Chunk, Deferred, Effect, Fiber, Stream } from "effect"
import { describe, expect, it } from "vitest"
import * as Processes from "../../src/services/processes/Processes.js"

const sh = (script) => ["/bin/sh", "-c", script]

/** The commands that the contract runs. A fake is given its own, which must behave as these do. */
export const realCommands = {
  /** Prints "out\n" on stdout and "err\n" on stderr, and exits with 3. */
  fails: sh("echo out; echo err >&2; exit 3"),
  /** Prints each further argument in brackets, a line each. */
  arguments: ["printf", "[%s]\\n"],
  /** Copies stdin to stdout. */
  copies: ["cat"],
  /** Prints its working directory and the variable GREETING, a line each. */
  surroundings: sh('pwd; echo "$GREETING"'),
  /** Prints the numbers from 1 to 200,000 on stdout, a line each. */
  counts: ["seq", "-f", "%.0f", "200000"],
  /** Prints "ready on 1234\n" and runs until SIGTERM ends it. */
  serves: sh("echo ready on 1234; exec sleep 600"),
  /** Prints "ready\n". On SIGTERM it prints "bye\n" and exits with 0. */
  polite: sh("trap 'echo bye; exit 0' TERM; echo ready; while :; do sleep 0.05; done"),
  /** Prints "ready\n" and ignores SIGTERM. */
  stubborn: sh("trap '' TERM; echo ready; exec sleep 600"),
  missing: ["jobscope-no-such-program"],
}

const collect = (stream) => Effect.map(Stream.runCollect(stream), Chunk.toArray)

/** What every `Processes` layer must do. It runs on the real clock. */
export function processesContract(name, layer, commands = realCommands) {
  const test = (title, body) =>
    it(title, () => Effect.runPromise(Effect.provide(Effect.scoped(Effect.gen(body)), layer)))

  describe(`${name} Processes`, () => {
    test("gives the exit status and both outputs", function* () {
      const output = yield* Processes.run(commands.fails)
      expect(output).toEqual({ exitCode: 3, signal: null, stdout: "out\n", stderr: "err\n" })
    })

    test("passes arguments unchanged", function* () {
      const values = ["a b", "", "$(id)", `'"`, "*", "é😀"]
      const { stdout } = yield* Processes.run([...commands.arguments, ...values])
      expect(stdout).toBe(values.map((value) => `[${value}]\n`).join(""))
    })

    test("feeds stdin, which is empty by default", function* () {
      const stdin = "é".repeat(200_000)
      expect((yield* Processes.run(commands.copies, { stdin })).stdout).toBe(stdin)
      expect((yield* Processes.run(commands.copies)).stdout).toBe("")
      expect((yield* Processes.run(commands.fails, { stdin })).exitCode).toBe(3)
    })

    test("sets the working directory and the environment", function* () {
      const { stdout } = yield* Processes.run(commands.surroundings, { cwd: "/", env: { GREETING: "hi" } })
      expect(stdout).toBe("/\nhi\n")
    })

    test("keeps the tail of long output, marked as cut", function* () {
      const { stdout } = yield* Processes.run(commands.counts, { outputLimit: 14 })
      expect(stdout).toBe("[earlier output cut]\n199999\n200000\n")
    })

    test("refuses a missing program and a NUL, and goes on working", function* () {
      expect(yield* Effect.flip(Processes.run(commands.missing))).toMatchObject({ reason: "not-found" })
      expect(yield* Effect.flip(Processes.run([...commands.arguments, "a\0"]))).toMatchObject({ reason: "invalid" })
      expect((yield* Processes.run(commands.fails)).exitCode).toBe(3)
    })

    test("streams each pipe as lines", function* () {
      const child = yield* Processes.start(commands.fails)
      const lines = yield* collect(child.lines)
      expect(lines.toSorted((a, b) => a.text.localeCompare(b.text))).toEqual([
        { stream: "stderr", text: "err" },
        { stream: "stdout", text: "out" },
      ])
      expect(yield* child.exit).toEqual({ exitCode: 3, signal: null })
    })

    test("gives a slow reader every line", function* () {
      const child = yield* Processes.start(commands.counts)
      const lines = yield* collect(Stream.mapChunksEffect(child.stdout, (chunk) => Effect.as(Effect.sleep(2), chunk)))
      expect(lines.length).toBe(200_000)
      expect(lines.findIndex((line, index) => line !== String(index + 1))).toBe(-1)
    })

    test("never blocks on output that nobody reads", function* () {
      const child = yield* Processes.start(commands.counts, { outputLimit: 1000 })
      expect((yield* child.exit).exitCode).toBe(0)
      expect((yield* collect(child.stdout)).at(-1)).toBe("200000")
    })

    test("waits for a ready line, and ends the command with the scope", function* () {
      const server = yield* Effect.scoped(Processes.start(commands.serves, { ready: { line: /on \d+/g } }))
      expect(server.readyLine).toBe("ready on 1234")
      expect(yield* server.exit).toEqual({ exitCode: null, signal: "SIGTERM" })
      expect(yield* collect(server.stdout)).toEqual(["ready on 1234"])
    })

    test("reports an exit before readiness, with the last output", function* () {
      const error = yield* Effect.flip(Processes.start(commands.fails, { ready: { line: "never" } }))
      expect(error).toMatchObject({ _tag: "NotReady", reason: "exited" })
      expect(error.message).toMatch(/status 3.*\nerr/s)
    })

    test("gives up on readiness at its timeout", function* () {
      const error = yield* Effect.flip(Processes.start(commands.serves, { ready: { line: "never", timeout: "50ms" } }))
      expect(error).toMatchObject({ _tag: "NotReady", reason: "timeout" })
    })

    test("lets a command finish on SIGTERM, and passes on its last words", function* () {
      const child = yield* Processes.start(commands.polite, { ready: { line: "ready" }, grace: "1h" })
      yield* child.stop
      yield* child.stop
      expect(yield* child.exit).toEqual({ exitCode: 0, signal: null })
      expect(yield* collect(child.stdout)).toEqual(["ready", "bye"])
    })

    test("kills a command that ignores SIGTERM when its fiber is interrupted", function* () {
      const started = yield* Deferred.make()
      const fiber = yield* Processes.start(commands.stubborn, { ready: { line: "ready" }, grace: "30ms" }).pipe(
        Effect.intoDeferred(started),
        Effect.zipRight(Effect.never),
        Effect.scoped,
        Effect.fork,
      )
      const child = yield* Deferred.await(started)
      yield* Fiber.interrupt(fiber)
      expect(yield* child.exit).toEqual({ exitCode: null, signal: "SIGKILL" })
    })
  })
}
