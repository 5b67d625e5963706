import { constants } from "node:os"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Logger from "effect/Logger"
import * as NodeProcesses from "../../layers/processes/NodeProcesses.js"
import { messageOf } from "../../services/values/Text.js"
import { Terminal } from "./OutputWriter.js"
import { Run } from "./Run.js"
import { type Flags, resolve, type Settings } from "./RunSettings.js"

const FAILED = 1
const WRONG_USAGE = 2
const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const
/** After a signal, the time beyond the commands' grace for output and store to be written. */
const LAST_WORDS = 3000

const statusOf = (signal: keyof typeof constants.signals): number => 128 + constants.signals[signal]

const execute = async (settings: Settings, terminal: Terminal): Promise<number> => {
  const run = new Run(settings, terminal)
  let signalled: number | undefined
  for (const signal of SIGNALS) {
    process.on(signal, () => {
      const grace = signalled === undefined ? settings.grace : 0
      signalled ??= statusOf(signal)
      run.halt(signal, grace)
      // A reader that takes no more output must not keep the process for ever.
      setTimeout(() => process.exit(signalled), Math.min(grace + LAST_WORDS, 2 ** 31 - 1))
    })
  }
  terminal.onFailure = () => run.halt("a failure to write")

  const warnings = Logger.make(({ message }) => void terminal.say([message].flat().map(messageOf).join(" ")))
  const exit = await run.effect.pipe(
    Effect.scoped,
    Effect.provide([NodeProcesses.layer, Logger.replace(Logger.defaultLogger, warnings)]),
    Effect.runPromiseExit,
  )
  // The reader has all it wants, as with `| head -1`.
  if (terminal.failure?.code === "EPIPE") return signalled ?? statusOf("SIGPIPE")
  if (terminal.failure !== undefined) terminal.say(`Cannot write the output: ${terminal.failure.message}`)
  if (Exit.isFailure(exit)) {
    if (!Cause.isFailure(exit.cause)) throw Cause.squash(exit.cause)
    terminal.say(messageOf(Cause.squash(exit.cause)))
    return WRONG_USAGE
  }
  const { tally } = run
  const summary = tally.summary(run.stoppedBy)
  if (summary.length > 0) terminal.turn(terminal.lines(summary))
  if (tally.skipped > 0 && process.stderr.isTTY) terminal.say(`Skipped ${tally.skipped} that had already succeeded.`)
  if (signalled !== undefined) return signalled
  if (run.wrongInput) return WRONG_USAGE
  return tally.failed > 0 || run.storeFailed || terminal.failure !== undefined ? FAILED : 0
}

/** Runs the command for every input, and ends the process. */
export const main = async (words: ReadonlyArray<string>, flags: Flags): Promise<never> => {
  const terminal = new Terminal()
  let settings: Settings | undefined
  try {
    settings = resolve(words, flags)
  } catch (error) {
    terminal.say(messageOf(error))
  }
  const status = settings === undefined ? WRONG_USAGE : await execute(settings, terminal)
  await terminal.flushed()
  process.exit(status)
}
