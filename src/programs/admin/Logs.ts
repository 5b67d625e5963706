import * as Effect from "effect/Effect"
import { StoreError } from "../../services/Errors.js"
import type { LogLine } from "../../services/jobs/JobInfo.js"
import * as Outages from "../../services/store/Outages.js"
import { isFinished } from "../../services/store/Records.js"
import { Backend } from "./Backend.js"
import { note, print, printJson, Status } from "./Output.js"
import { failure } from "./Summaries.js"
import * as Terminal from "./Terminal.js"

const POLL = 250

/** Turns entries into text. A chunk of output may end anywhere, so it remembers how the last one did. */
const formatter = (): ((entry: LogLine) => string) => {
  /** The attempt of the last entry, or `null` if that entry closed it. */
  let attempt: number | null = 1
  let ending = "\n"
  return (entry) => {
    const marks = [
      ...(entry.attempt === attempt ? [] : [`attempt ${entry.attempt}`]),
      ...(entry.cut ? ["earlier output was dropped"] : []),
      ...(entry.interrupted ? [`interrupted: ${Terminal.line(entry.text)}`] : []),
    ]
    const opening = (marks.length > 0 || entry.stream === "log") && ending !== "\n" && ending !== "\r" ? "\n" : ""
    const heading = marks.map((mark) => `${Terminal.paint("dim", `--- ${mark} ---`)}\n`).join("")
    if (entry.interrupted) {
      attempt = null
      ending = "\n"
      return opening + heading
    }
    const message = entry.stream === "log" && !entry.text.endsWith("\n") ? `${entry.text}\n` : entry.text
    const text = ending === "\r" && entry.stream !== "log" ? message.replace(/^\n/, "") : message
    attempt = entry.attempt
    ending = message.at(-1) ?? ending
    return opening + heading + Terminal.block(text)
  }
}

export const logs = (id: string, flags: { readonly json?: boolean; readonly follow?: boolean }) =>
  Effect.gen(function* () {
    const backend = yield* Backend
    const format = formatter()
    let after = 0
    const printNew = Effect.gen(function* () {
      const { lines: entries, more } = yield* backend.logs(id, after)
      after = entries.at(-1)?.sequence ?? after
      if (entries.length > 0) yield* flags.json ? printJson(entries) : print(entries.map(format).join(""))
      return more
    }).pipe(Effect.repeat({ while: (more) => more }))

    yield* printNew
    if (!flags.follow) return Status.ok
    // The state is read before the logs, so the last round has all that the job wrote.
    const job = yield* backend.wait(id, POLL).pipe(
      Effect.zipLeft(printNew),
      // As `wait` does, it outlasts a restart of the database.
      Effect.retry({
        while: (error) => error instanceof StoreError && error.reason === "unavailable",
        schedule: Outages.schedule(),
      }),
      Effect.repeat({ until: ({ state }) => isFinished(state) }),
    )
    if (job.error === null) return Status.ok
    yield* note(`Job ${id} ${job.state}: ${failure(job.error)}`)
    return Status.jobFailed
  })
