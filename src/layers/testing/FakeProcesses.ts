import * as Deferred from "effect/Deferred"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { ExitStatus, Pipe, ProcessesService, SpawnRequest } from "../../services/processes/Spawner.js"
import { ProcessError } from "../../services/processes/Spawner.js"
import type { DurationInput } from "../../services/values/Durations.js"
import * as Durations from "../../services/values/Durations.js"
import { onlyKnown } from "../../services/values/Options.js"
import { show } from "../../services/values/Text.js"

export interface CommandCall {
  readonly argv: ReadonlyArray<string>
  readonly cwd: string | undefined
  /** Only what the caller laid over the environment. */
  readonly env: Readonly<Record<string, string | undefined>>
  readonly stdin: string
  readonly at: Date
  /** How it ended, or `null` while it runs and if it was not found. */
  readonly exit: ExitStatus | null
}

export interface CommandOutput {
  readonly stdout?: string | Uint8Array | undefined
  readonly stderr?: string | Uint8Array | undefined
  /** Default 0. */
  readonly exitCode?: number | undefined
}

/** The command prints its output, runs for `duration`, and exits. */
export interface CommandReply extends CommandOutput {
  /** On Effect's clock, or `"forever"`. Default 0. */
  readonly duration?: DurationInput | undefined
  /** What SIGTERM does, in place of ending it: nothing, so that it is killed after the grace, or a clean exit. */
  readonly onTerm?: "ignore" | CommandOutput | undefined
  /** A port on which it accepts connections while it runs. */
  readonly port?: number | undefined
}

/** Says what each command does. With `undefined`, there is no such program. */
export type CommandScript = (call: CommandCall) => CommandReply | undefined | PromiseLike<CommandReply | undefined>

/** What a pipe delivers at a time. */
const CHUNK = 65_536
/** Above any real process id, so that a test that signals it harms nothing. */
const FIRST_PID = 2 ** 30

const print = (request: SpawnRequest, output: CommandOutput): Effect.Effect<void> =>
  Effect.gen(function* () {
    for (const pipe of ["stdout", "stderr"] satisfies Array<Pipe>) {
      const given = output[pipe] ?? ""
      const bytes = typeof given === "string" ? new TextEncoder().encode(given) : given
      for (let from = 0; from < bytes.length; from += CHUNK) {
        const slow = request.onOutput(pipe, bytes.subarray(from, from + CHUNK))
        if (slow !== undefined) yield* Effect.ignore(Effect.tryPromise(() => slow))
      }
    }
  })

/** A `Processes` service that starts nothing. Each command is added to `calls`. */
export const make = (script: CommandScript, calls: Array<CommandCall>): Effect.Effect<ProcessesService> =>
  Effect.map(Effect.clock, (clock) => {
    const listening = new Set<{ readonly port: number | undefined }>()
    const sleep = (millis: number): Effect.Effect<void> =>
      millis > 0 ? clock.sleep(Duration.millis(millis)) : Effect.void

    const spawn: ProcessesService["spawn"] = (request) =>
      Effect.gen(function* () {
        const { argv, cwd, env = {}, stdin = "" } = request
        const text = typeof stdin === "string" ? stdin : new TextDecoder().decode(stdin)
        const call: CommandCall = {
          argv,
          cwd,
          env,
          stdin: text,
          at: new Date(clock.unsafeCurrentTimeMillis()),
          exit: null,
        }
        const pid = FIRST_PID + calls.push(call)
        const reply = yield* Effect.promise(async () => script(call))
        if (reply === undefined) {
          const message = `There is no program ${show(argv[0])}: the fake's script has no reply for it.`
          return yield* new ProcessError({ reason: "not-found", message })
        }
        onlyKnown(reply, ["stdout", "stderr", "exitCode", "duration", "onTerm", "port"], "reply")
        const duration = Durations.toMillis("reply.duration", reply.duration ?? 0, { endless: true })
        const { onTerm, exitCode = 0 } = reply
        const asked = yield* Deferred.make<void>()
        const server = { port: reply.port }

        const afterTerm = Effect.suspend((): Effect.Effect<ExitStatus> => {
          if (onTerm === undefined) return Effect.succeed({ exitCode: null, signal: "SIGTERM" })
          if (onTerm === "ignore") return Effect.as(sleep(request.grace()), { exitCode: null, signal: "SIGKILL" })
          return Effect.as(print(request, onTerm), { exitCode: onTerm.exitCode ?? 0, signal: null })
        })
        const life = Effect.raceFirst(
          Effect.as(Effect.zipRight(print(request, reply), sleep(duration)), { exitCode, signal: null }),
          Effect.zipRight(Deferred.await(asked), afterTerm),
        ).pipe(
          Effect.tap((exit) => {
            listening.delete(server)
            Object.assign(call, { exit })
          }),
        )

        listening.add(server)
        // The scope's finalizers run in reverse: `stop`, added last, ends the fiber before the scope would interrupt it.
        const fiber = yield* Effect.forkScoped(Effect.interruptible(life))
        const stop = Effect.asVoid(Effect.zipRight(Deferred.succeed(asked, undefined), Fiber.await(fiber)))
        yield* Effect.addFinalizer(() => stop)
        const write = (bytes: Uint8Array): void =>
          void Object.assign(call, { stdin: call.stdin + new TextDecoder().decode(bytes) })
        return { pid, exit: Fiber.join(fiber), stop, input: { write, end: () => {}, unread: () => undefined } }
      })

    return { spawn, accepts: (_host, port) => Effect.sync(() => [...listening].some((server) => server.port === port)) }
  })
