import * as Data from "effect/Data"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { type InvalidOption, invalidOption } from "../Errors.js"
import type { DurationInput } from "../values/Durations.js"
import * as Durations from "../values/Durations.js"
import * as Limits from "../values/Limits.js"
import { checked, integer, onlyKnown } from "../values/Options.js"
import { show } from "../values/Text.js"
import { within } from "../values/Time.js"
import { LineBuffer } from "./LineBuffer.js"
import { LineSplitter } from "./LineSplitter.js"
import { type Request, spawn } from "./Spawn.js"
import { describeExit, type ExitStatus, type Pipe, type ProcessError, Processes } from "./Spawner.js"
import { Tail } from "./Tail.js"

export { type ExitStatus, ProcessError, Processes } from "./Spawner.js"

export interface Options {
  readonly cwd?: string | undefined
  /** Laid over this process's environment. `null` or `undefined` removes a variable. */
  readonly env?: Readonly<Record<string, string | null | undefined>> | undefined
  /** Without it, the command reads an empty input. */
  readonly stdin?: string | Uint8Array | undefined
  /** Time from SIGTERM to SIGKILL. Default 5 s; inside a job, the job's `grace` is the default and the most. */
  readonly grace?: DurationInput | undefined
  /** Bytes kept of each output that nobody is reading: the last ones. Default 1 MiB. */
  readonly outputLimit?: number | undefined
}

/** A line of either output that holds or matches `line`, or a TCP port that accepts. `timeout` defaults to 30 s. */
export type Ready =
  | { readonly line: string | RegExp; readonly timeout?: DurationInput | undefined }
  | { readonly port: number; readonly host?: string | undefined; readonly timeout?: DurationInput | undefined }

export interface StartOptions extends Options {
  readonly ready?: Ready | undefined
}

export interface Output extends ExitStatus {
  readonly stdout: string
  readonly stderr: string
}

export interface Line {
  readonly stream: "stdout" | "stderr"
  readonly text: string
}

export interface Process {
  readonly pid: number
  /** The line that made it ready, to read a port or a path from. */
  readonly readyLine: string | undefined
  /** Lines as they come, without their line breaks. Each line is given once. A slow reader slows the command. */
  readonly stdout: Stream.Stream<string>
  readonly stderr: Stream.Stream<string>
  /** `stdout` and `stderr` merged. Read either this or those. */
  readonly lines: Stream.Stream<Line>
  /** Waits until the command has ended and its process group is empty. */
  readonly exit: Effect.Effect<ExitStatus, ProcessError>
  /** SIGTERM to the group, SIGKILL after `grace`. Waits until the group is empty. */
  readonly stop: Effect.Effect<void>
}

/** A command did not become ready, and is no longer running. The message ends with its last output. */
export class NotReady extends Data.TaggedError("NotReady")<{
  readonly reason: "exited" | "timeout" | "port-in-use"
  readonly message: string
}> {}

const PORT_POLL = 25
/** What a line costs beyond its text, so that a flood of empty ones is bounded too. */
const LINE_WEIGHT = 8

const resolve = (options: Options, extra: ReadonlyArray<string>) => {
  onlyKnown(options, ["cwd", "env", "stdin", "grace", "outputLimit", ...extra])
  const { cwd, env, stdin, grace } = options
  if (stdin !== undefined && typeof stdin !== "string" && !(stdin instanceof Uint8Array)) {
    throw invalidOption("stdin", "text or bytes", stdin)
  }
  if (env !== undefined && (typeof env !== "object" || env === null || Array.isArray(env))) {
    throw invalidOption("env", "names and values", env)
  }
  return {
    request: {
      cwd,
      env: env && Object.fromEntries(Object.entries(env).map(([name, value]) => [name, value ?? undefined])),
      stdin,
      grace: grace === undefined ? undefined : Durations.toMillis("grace", grace),
    },
    limit: integer("outputLimit", options.outputLimit ?? Limits.defaults.output, 1, 2 ** 28),
  }
}

const resolveReady = (ready: Ready) => {
  onlyKnown(ready, ["line", "port", "host", "timeout"], "ready")
  if ("line" in ready === "port" in ready) throw invalidOption("ready", 'either "line" or "port"', ready)
  const deadline = Durations.toMillis("ready.timeout", ready.timeout ?? 30_000, { positive: true, endless: true })
  if (!("line" in ready)) {
    const port = integer("ready.port", ready.port, 1, 65_535)
    const { host = "localhost" } = ready
    if (typeof host !== "string" || host === "") throw invalidOption("ready.host", "a host name or an address", host)
    return { deadline, awaited: `port ${port}`, address: { host, port } }
  }
  onlyKnown(ready, ["line", "timeout"], "ready")
  const { line } = ready
  if (typeof line !== "string" && !(line instanceof RegExp)) throw invalidOption("ready.line", "text or a RegExp", line)
  const matches = (text: string): boolean => (typeof line === "string" ? text.includes(line) : text.search(line) >= 0)
  return { deadline, awaited: `a line with ${typeof line === "string" ? show(line) : line}`, matches }
}

/** Runs a command to its end, whatever its exit status. Interrupting it stops the whole process group. */
export const run = (
  argv: ReadonlyArray<string>,
  options: Options = {},
): Effect.Effect<Output, ProcessError | InvalidOption, Processes> =>
  Effect.gen(function* () {
    const { request, limit } = yield* checked(() => resolve(options, []))
    const tails = { stdout: new Tail(limit), stderr: new Tail(limit) }
    const child = yield* spawn({ ...request, argv, onOutput: (pipe, bytes) => void tails[pipe].push(bytes) })
    const status = yield* child.exit
    return { ...status, stdout: tails.stdout.text(), stderr: tails.stderr.text() }
  }).pipe(Effect.scoped)

/** Starts `request` with its output as lines, all of which `watch` sees first. */
const open = (request: Omit<Request, "onOutput">, limit: number, watch: (lines: ReadonlyArray<string>) => void) =>
  Effect.gen(function* () {
    const side = () => ({ splitter: new LineSplitter(limit), buffer: new LineBuffer<string>(limit) })
    const sides = { stdout: side(), stderr: side() }
    const pass = (pipe: Pipe, lines: ReadonlyArray<string>): Promise<void> | undefined => {
      watch(lines)
      const size = lines.reduce((sum, line) => sum + line.length + LINE_WEIGHT, 0)
      return sides[pipe].buffer.push(lines, size)
    }
    const end = Effect.sync(() => {
      for (const pipe of ["stdout", "stderr"] as const) {
        pass(pipe, sides[pipe].splitter.end())
        sides[pipe].buffer.end()
      }
    })
    // Added first, so that it runs after the command has stopped and its last output has arrived.
    yield* Effect.addFinalizer(() => end)
    const child = yield* spawn({ ...request, onOutput: (pipe, bytes) => pass(pipe, sides[pipe].splitter.push(bytes)) })
    const exit = Effect.flatMap(Effect.either(child.exit), (ended) => Effect.zipRight(end, ended))
    yield* Effect.forkScoped(Effect.interruptible(Effect.ignore(exit)))
    const [stdout, stderr] = [sides.stdout.buffer.stream, sides.stderr.buffer.stream]
    const tagged = (stream: Pipe) => Stream.map((text: string): Line => ({ stream, text }))
    const lines = Stream.merge(tagged("stdout")(stdout), tagged("stderr")(stderr))
    return { pid: child.pid, stdout, stderr, lines, exit, stop: Effect.zipRight(child.stop, end) }
  })

/** Starts a command that ends with the scope. With `ready`, waits until it is. */
export const start = (
  argv: ReadonlyArray<string>,
  options: StartOptions = {},
): Effect.Effect<Process, ProcessError | NotReady | InvalidOption, Processes | Scope.Scope> =>
  Effect.gen(function* () {
    const { request, limit } = yield* checked(() => resolve(options, ["ready"]))
    const ready = yield* checked(() => (options.ready === undefined ? undefined : resolveReady(options.ready)))
    if (ready === undefined) return { ...(yield* open({ ...request, argv }, limit, () => {})), readyLine: undefined }

    const { accepts } = yield* Processes
    const listening = ready.address && accepts(ready.address.host, ready.address.port)
    if (listening !== undefined && (yield* listening)) {
      const message = `Something already listens on ${ready.awaited}, so it cannot show when ${show(argv[0])} is ready. Stop that, or choose another port.`
      return yield* new NotReady({ reason: "port-in-use", message })
    }

    const seen = yield* Deferred.make<void>()
    let readyLine: string | undefined
    let recent: ReadonlyArray<string> = []
    const process = yield* open({ ...request, argv }, limit, (lines) => {
      if (readyLine !== undefined) return
      recent = [...recent, ...lines.slice(-10).map((line) => line.slice(0, 500))].slice(-10)
      readyLine = ready.matches && lines.find(ready.matches)
      if (readyLine !== undefined) Deferred.unsafeDone(seen, Exit.void)
    })
    const notReady = (reason: NotReady["reason"], what: string): NotReady => {
      const output = recent.length === 0 ? "It printed nothing." : `Its last output:\n${recent.join("\n")}`
      return new NotReady({ reason, message: `${show(argv[0])} ${what}. Expected ${ready.awaited}. ${output}` })
    }
    const awaited =
      listening === undefined
        ? Deferred.await(seen)
        : Effect.repeat(Effect.zipRight(Effect.sleep(PORT_POLL), listening), { until: (open) => open })
    const exited = Effect.flatMap(process.exit, (status) =>
      readyLine === undefined ? notReady("exited", `${describeExit(status)} before it was ready`) : Effect.void,
    )
    if (yield* within(Effect.raceFirst(awaited, exited), ready.deadline)) return { ...process, readyLine }
    yield* process.stop
    return yield* notReady("timeout", `was not ready within ${Durations.format(ready.deadline)}, and was stopped`)
  })
