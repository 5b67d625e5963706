import * as Effect from "effect/Effect"
import * as Stores from "../Stores.js"
import { execute } from "./Admin.js"
import { print, printJson, Status } from "./Output.js"
import * as Terminal from "./Terminal.js"

const BAR_WIDTH = 30
const CLEAR_LINE = "\r\x1b[K"

const figure = (count: number): string => count.toLocaleString("en-US")

const draw = (text: string): Effect.Effect<void> =>
  Effect.sync(() => void (process.stderr.isTTY && process.stderr.write(CLEAR_LINE + text)))

const drawBar = (copied: number, total: number): Effect.Effect<void> => {
  const bar = "#".repeat(Math.floor((copied / total) * BAR_WIDTH)).padEnd(BAR_WIDTH)
  return draw(`[${bar}] ${figure(copied)} of ${figure(total)} rows`)
}

/** `jobscope copy`. Answers with its exit status. */
export const run = (source: string, destination: string, flags: { readonly json?: boolean }): Promise<number> =>
  Effect.gen(function* () {
    const { from, to, counts } = yield* Effect.ensuring(Stores.copy(source, destination, drawBar), draw(""))
    const { jobs, steps, logs, schedules, types } = counts
    const copied = { jobs, steps, logs, schedules, types }
    const listed = Object.entries(copied).map(([name, count]) => `${name}: ${figure(count)}`)
    yield* flags.json
      ? printJson([{ from, to, ...copied }])
      : print(
          `${Terminal.line(`Copied ${from} to ${to} (${listed.join(", ")}). Use only the new store from here on.`)}\n`,
        )
    return Status.ok
  }).pipe(execute)
