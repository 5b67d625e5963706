import * as Effect from "effect/Effect"
import type { JobInfo } from "../../services/jobs/JobInfo.js"
import { isFinished } from "../../services/store/Records.js"
import * as Durations from "../../services/values/Durations.js"
import { checked } from "../../services/values/Options.js"
import { Backend } from "./Backend.js"
import { plural } from "./Figures.js"
import { complain, print, printJson, Status } from "./Output.js"
import { brief, failure } from "./Summaries.js"
import { clip, paint, tones } from "./Terminal.js"

/** Jobs watched at a time. Each is read as soon as it ends, before a short `keep` can remove it. */
const WINDOW = 1000

const lineOf = ({ id, state, error, result }: JobInfo): string => {
  const outcome = clip(error === null ? brief(result) : failure(error), 2000)
  return `${id}  ${paint(tones[state], state)}${outcome && `  ${outcome}`}\n`
}

/** Prints each job when it finishes; at the timeout, the rest as they stand. */
export const wait = (ids: ReadonlyArray<string>, flags: { readonly json?: boolean; readonly timeout?: string }) =>
  Effect.gen(function* () {
    const timeout = yield* checked(() => Durations.toMillis("--timeout", flags.timeout ?? Infinity, { endless: true }))
    const deadline = performance.now() + timeout
    let [failed, unfinished] = [0, 0]
    const watch = (id: string) =>
      Effect.gen(function* () {
        const job = yield* (yield* Backend).wait(id, Math.max(0, deadline - performance.now()))
        if (!isFinished(job.state)) unfinished++
        else if (job.state !== "succeeded") failed++
        yield* flags.json ? printJson([job]) : print(lineOf(job))
      })
    yield* Effect.forEach(new Set(ids), watch, { concurrency: WINDOW, discard: true })
    if (unfinished === 0) return failed === 0 ? Status.ok : Status.jobFailed
    yield* complain(`${plural(unfinished, "job")} had not finished after ${Durations.format(timeout)}.`)
    return Status.timedOut
  })
