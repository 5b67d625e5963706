import { constants } from "node:os"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Logger from "effect/Logger"
import * as NodeProcesses from "../../layers/processes/NodeProcesses.js"
import { messageOf } from "../../services/values/Text.js"
import * as Signals from "../Signals.js"
import { CommandRunner } from "./CommandRunner.js"
import { OutputWriter } from "./output/OutputWriter.js"
import { Tally } from "./output/Tally.js"
import { run } from "./Run.js"
import { type Flags, resolve, type Settings } from "./RunSettings.js"

const FAILED = 1
const WRONG_USAGE = 2
const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const
/** After a signal, the time beyond the commands' grace for output and store to be written. */
const FLUSH_TIME = 3000

const statusOf = (signal: keyof typeof constants.signals): number => 128 + constants.signals[signal]

const execute = async (settings: Settings, writer: OutputWriter): Promise<number> => {
  const [runner, tally] = [new CommandRunner(settings), new Tally()]
  let signalled: number | undefined
  Signals.onEach(SIGNALS, (signal) => {
    const grace = signalled === undefined ? settings.grace : 0
    signalled ??= statusOf(signal)
    runner.stopAll(signal, grace)
    // A reader that takes no more output must not keep the process for ever.
    setTimeout(() => process.exit(signalled), Math.min(grace + FLUSH_TIME, 2 ** 31 - 1))
  })
  writer.onFailure = () => runner.stopAll("a failure to write")

  const warnings = Logger.make(({ message }) => void writer.say([message].flat().map(messageOf).join(" ")))
  const exit = await run({ settings, writer, tally, runner }).pipe(
    Effect.scoped,
    Effect.provide([NodeProcesses.layerWith(process.env), Logger.replace(Logger.defaultLogger, warnings)]),
    Effect.runPromiseExit,
  )
  // The reader has all it wants, as with `| head -1`.
  if (writer.failure?.code === "EPIPE") return signalled ?? statusOf("SIGPIPE")
  if (writer.failure !== undefined) writer.say(`Cannot write the output: ${writer.failure.message}`)
  if (Exit.isFailure(exit)) {
    if (!Cause.isFailure(exit.cause)) throw Cause.squash(exit.cause)
    writer.say(messageOf(Cause.squash(exit.cause)))
    return WRONG_USAGE
  }
  const summary = tally.summary(runner.stoppedBy)
  if (summary.length > 0) writer.write(writer.lines(summary))
  if (tally.skipped > 0 && process.stderr.isTTY) writer.say(`Skipped ${tally.skipped} that had already succeeded.`)
  if (signalled !== undefined) return signalled
  if (tally.wrongInput) return WRONG_USAGE
  if (tally.recordFailed || writer.failure !== undefined) return FAILED
  return tally.haltStatus ?? (tally.failed > 0 ? FAILED : 0)
}

/** Runs the command for every input, and ends the process. */
export const main = async (words: ReadonlyArray<string>, flags: Flags): Promise<never> => {
  const writer = new OutputWriter()
  let settings: Settings | undefined
  try {
    settings = resolve(words, flags)
  } catch (error) {
    writer.say(messageOf(error))
  }
  const status = settings === undefined ? WRONG_USAGE : await execute(settings, writer)
  await writer.flushed()
  process.exit(status)
}
