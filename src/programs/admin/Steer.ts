import * as Effect from "effect/Effect"
import type * as Jobs from "../../services/jobs/Jobs.js"
import { isFinished } from "../../services/store/Records.js"
import { type Answer, Backend, type BackendService, type Cancellation, type Failure, isOfOneJob } from "./Backend.js"
import { plural } from "./Figures.js"
import { checkType, type Filter, filterOf } from "./FilterFlags.js"
import { complain, print, printJson, Status, WrongUsage } from "./Output.js"

interface Flags extends Filter {
  readonly json?: boolean
  readonly all?: boolean
  readonly force?: boolean
}

type Tally = number | Jobs.RetryReport

interface Action {
  readonly done: "cancelled" | "retried" | "removed"
  /** Acts on the jobs. For each, whether it changed anything and the sentence that says so, or why it could not. */
  readonly each: (backend: BackendService, ids: ReadonlyArray<string>, flags: Flags) => Answer<ReadonlyArray<Outcome>>
  readonly all: (backend: BackendService, filter: Jobs.Filter) => Answer<Tally>
}

type Outcome = { readonly id: string; readonly changed: boolean; readonly says: string } | Failure

const outcomeOf = (id: string, change: Answer<unknown>, says: string): Answer<Outcome> =>
  Effect.catchIf(Effect.as(change, { id, changed: true, says }), isOfOneJob, Effect.succeed)

const printTally = (done: string, tally: Tally, { json }: Flags) => {
  const { retried: jobs, ...skips } = typeof tally === "number" ? { retried: tally } : tally
  const reasons = typeof tally === "number" ? [] : tally.reasons
  const lines = reasons.map(
    ({ count, message }) => `${plural(count, "job")} skipped${count > 1 ? ", such as this" : ""}. ${message}\n`,
  )
  return json
    ? printJson([{ [done]: jobs, ...(reasons.length > 0 && skips) }])
    : print(`${plural(jobs, "job")} ${done}.\n${lines.join("")}`)
}

const steer =
  ({ done, each, all }: Action) =>
  (ids: ReadonlyArray<string>, flags: Flags) =>
    Effect.gen(function* () {
      const backend = yield* Backend
      const filter = filterOf(flags)
      const bulk = flags.all === true || Object.keys(filter).length > 0
      if (bulk === ids.length > 0) {
        const message = bulk ? "Give ids or a filter, not both." : "Give job ids, a filter such as --type, or --all."
        return yield* new WrongUsage({ message })
      }
      if (bulk) {
        if (flags.force)
          return yield* new WrongUsage({ message: "--force gives up undoing, so it takes job ids only." })
        yield* checkType(filter.type)
        yield* printTally(done, yield* all(backend, filter), flags)
        return Status.ok
      }
      // All act before any is printed, so a closed pipe leaves none out.
      const outcomes = yield* each(backend, [...new Set(ids)], flags)
      for (const outcome of outcomes) {
        if (outcome instanceof Error) yield* complain(outcome.message)
        else yield* flags.json ? printJson([{ id: outcome.id, [done]: outcome.changed }]) : print(`${outcome.says}\n`)
      }
      return outcomes.some((outcome) => outcome instanceof Error) ? Status.wrongUsage : Status.ok
    })

const cancelled = ({ id, asked, state }: Cancellation): Outcome => {
  if (!asked) return { id, changed: false, says: `Job ${id} had already finished: ${state}.` }
  return { id, changed: true, says: isFinished(state) ? `Job ${id} is cancelled.` : `Job ${id} was asked to stop.` }
}

export const cancel = steer({
  done: "cancelled",
  all: (backend, filter) =>
    filter.state !== undefined && isFinished(filter.state)
      ? new WrongUsage({ message: `Jobs that are ${filter.state} have finished, and cannot be cancelled.` })
      : backend.cancelAll(filter),
  each: (backend, ids, { force = false }) =>
    Effect.map(backend.cancel(ids, force), (all) => all.map((one) => ("asked" in one ? cancelled(one) : one))),
})

export const retry = steer({
  done: "retried",
  all: (backend, filter) => backend.retryAll(filter),
  each: (backend, ids) => Effect.forEach(ids, (id) => outcomeOf(id, backend.retry(id), `Job ${id} is queued again.`)),
})

export const rm = steer({
  done: "removed",
  all: (backend, filter) => backend.removeAll(filter),
  // Newest first, so that a child which is named with its parent is still there.
  each: (backend, ids) =>
    Effect.forEach(
      ids.toSorted((a, b) => Number(b) - Number(a)),
      (id) => outcomeOf(id, backend.remove(id), `Job ${id} is removed.`),
    ),
})

export const reschedule = (
  id: string,
  flags: Jobs.RescheduleOptions & { readonly json?: boolean; readonly now?: boolean },
) =>
  Effect.gen(function* () {
    const { at, priority } = flags
    const delay = flags.now ? 0 : flags.delay
    if ((delay ?? at ?? priority) === undefined) {
      return yield* new WrongUsage({ message: "Give --now, --delay, --at or --priority." })
    }
    const job = yield* (yield* Backend).reschedule(id, { delay, at, priority })
    yield* flags.json
      ? printJson([job])
      : print(`Job ${id} is due at ${job.runAt.toISOString()}, with priority ${job.priority}.\n`)
    return Status.ok
  })
