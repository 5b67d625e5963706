import { constants } from "node:os"
import * as Effect from "effect/Effect"
import * as Logger from "effect/Logger"
import { type Engine, type Parts, withParts } from "../../services/engine/Engine.js"
import { Expirer } from "../../services/maintenance/Expirer.js"
import * as StoreLocation from "../StoreLocation.js"
import * as Stores from "../Stores.js"
import { add } from "./Add.js"
import { ls } from "./List.js"
import { logs } from "./Logs.js"
import { type Flags as MigrateFlags, migrate } from "./Migrate.js"
import { complain, OutputFailed, Status } from "./Output.js"
import { pause, resume } from "./Pause.js"
import { schedules } from "./ScheduleCommands.js"
import { send } from "./Send.js"
import { show } from "./Show.js"
import { stats } from "./Stats.js"
import { cancel, reschedule, retry, rm } from "./Steer.js"
import { wait } from "./Wait.js"

/** Takes its arguments and then its flags, as declared in `AdminCommands`, and answers with the exit status. */
type Command = (...given: ReadonlyArray<unknown>) => Effect.Effect<number, { readonly message: string }, Engine | Parts>

const commands: Record<string, unknown> = {
  add,
  ls,
  show,
  logs,
  wait,
  send,
  cancel,
  retry,
  reschedule,
  rm,
  pause,
  resume,
  schedules,
  stats,
}

const signalled = Effect.raceAll(
  (["SIGINT", "SIGTERM"] as const).map((signal) =>
    Effect.async<number>((resume) => {
      const end = (): void => resume(Effect.succeed(128 + constants.signals[signal]))
      process.once(signal, end)
      return Effect.sync(() => void process.off(signal, end))
    }),
  ),
)

const toStderr = Logger.replace(Logger.defaultLogger, Logger.withConsoleError(Logger.logfmtLogger))

/** Runs a command until it ends or a signal comes, and answers with its exit status. */
export const execute = (command: Effect.Effect<number, { readonly message: string }>): Promise<number> => {
  // `print` hears of a failed write through its callback; unheard, the event would end the process with a trace.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => undefined)
  return command.pipe(
    Effect.catchAll((error) =>
      error instanceof OutputFailed && error.code === "EPIPE"
        ? Effect.succeed(Status.pipeClosed)
        : Effect.as(complain(error.message), Status.wrongUsage),
    ),
    Effect.raceFirst(signalled),
    // The store is closed by now. Output that a stalled reader has not taken would keep the process alive.
    Effect.tap((status) => status > 128 && process.stdout.writableLength > 0 && process.exit(status)),
    Effect.provide(toStderr),
    Effect.runPromise,
  )
}

/** Runs one command on an existing store, and answers with its exit status. */
export const run = (
  name: string,
  args: ReadonlyArray<unknown>,
  flags: { readonly store?: string } & MigrateFlags,
): Promise<number> => {
  const commandOn = (location: string): Effect.Effect<number, { readonly message: string }> =>
    name === "migrate"
      ? migrate(location, flags)
      : Effect.provide(
          withParts(
            Effect.zipRight(
              Effect.flatMap(Expirer, ({ catchUp }) => catchUp),
              (commands[name] as Command)(...args, flags),
            ),
          ),
          Stores.layer(location, { create: false }),
        )
  return StoreLocation.choose(flags.store, StoreLocation.ofDefaultConfig).pipe(Effect.flatMap(commandOn), execute)
}
