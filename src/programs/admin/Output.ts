import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Terminal from "./Terminal.js"

export const Status = { ok: 0, jobFailed: 1, wrongUsage: 2, timedOut: 124, pipeClosed: 141 } as const

/** The command was given something that it cannot use. */
export class WrongUsage extends Data.TaggedError("WrongUsage")<{ readonly message: string }> {}

/** Standard output takes no more: its reader has gone (`EPIPE`), or its disk is full. */
export class OutputFailed extends Data.TaggedError("OutputFailed")<{
  readonly code: string | undefined
  readonly message: string
}> {}

/** Writes text that is safe already, and waits for a slow reader. `NodeTerminal` has no stderr, and takes 11 ms to load. */
export const print = (text: string): Effect.Effect<void, OutputFailed> =>
  Effect.async((resume) => {
    process.stdout.write(text, (error?: NodeJS.ErrnoException | null) => {
      if (!error) return resume(Effect.void)
      resume(new OutputFailed({ code: error.code, message: `Could not write the output: ${error.message}` }))
    })
  })

/** One line for each value. */
export const printJson = (values: ReadonlyArray<unknown>): Effect.Effect<void, OutputFailed> =>
  print(values.map((value) => `${Terminal.json(value)}\n`).join(""))

/** A remark for the person, on stderr, where it stays out of a pipe. */
export const note = (text: string): Effect.Effect<void> =>
  Effect.sync(() => void process.stderr.write(`${Terminal.line(text)}\n`))

export const complain = (text: string): Effect.Effect<void> => note(`jobscope: ${text}`)
