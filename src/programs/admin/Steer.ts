import * as Effect from "effect/Effect"
import type { InvalidOption, JobNotFound, NotRemovable, NotRetryable, StoreError } from "../../services/Errors.js"
import type { Engine } from "../../services/engine/Engine.js"
import * as Jobs from "../../services/jobs/Jobs.js"
import { isFinished } from "../../services/store/Records.js"
import { JobStore } from "../../services/store/Store.js"
import { plural } from "./Figures.js"
import { complain, print, printJson, Status, WrongUsage } from "./Output.js"
import { checkType, type Filter, filterOf } from "./Selection.js"

interface Flags extends Filter {
  readonly json?: boolean
  readonly all?: boolean
  readonly force?: boolean
}

type Tally = number | Jobs.RetryReport

interface Action {
  readonly done: "cancelled" | "retried" | "removed"
  /** Acts on the jobs. For each, whether it changed anything and the sentence that says so, or why it could not. */
  readonly each: (
    ids: ReadonlyArray<string>,
    flags: Flags,
  ) => Effect.Effect<ReadonlyArray<Outcome>, StoreError, Engine | JobStore>
  readonly all: (filter: Jobs.Filter) => Effect.Effect<Tally, InvalidOption | StoreError | WrongUsage, Engine>
}

type Outcome =
  { readonly id: string; readonly changed: boolean; readonly says: string } | JobNotFound | NotRetryable | NotRemovable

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
        yield* printTally(done, yield* all(filter), flags)
        return Status.ok
      }
      // All act before any is printed, so a closed pipe leaves none out.
      const outcomes = yield* each([...new Set(ids)], flags)
      for (const outcome of outcomes) {
        if (outcome instanceof Error) yield* complain(outcome.message)
        else yield* flags.json ? printJson([{ id: outcome.id, [done]: outcome.changed }]) : print(`${outcome.says}\n`)
      }
      return outcomes.some((outcome) => outcome instanceof Error) ? Status.wrongUsage : Status.ok
    })

export const cancel = steer({
  done: "cancelled",
  all: (filter) =>
    filter.state !== undefined && isFinished(filter.state)
      ? new WrongUsage({ message: `Jobs that are ${filter.state} have finished, and cannot be cancelled.` })
      : Jobs.cancelAll(filter),
  // In one transaction, so that none of them starts on the key or slot that another leaves.
  each: (ids, { force }) =>
    Effect.gen(function* () {
      const asked = new Set(yield* (yield* JobStore).cancel(ids, force))
      return yield* Effect.forEach(ids, (id) =>
        Jobs.get(id).pipe(
          Effect.map(({ state }): Outcome => {
            if (!asked.has(id)) return { id, changed: false, says: `Job ${id} had already finished: ${state}.` }
            const says = isFinished(state) ? `Job ${id} is cancelled.` : `Job ${id} was asked to stop.`
            return { id, changed: true, says }
          }),
          Effect.catchTag("JobNotFound", (error) =>
            Effect.succeed(asked.has(id) ? { id, changed: true, says: `Job ${id} is cancelled.` } : error),
          ),
        ),
      )
    }),
})

export const retry = steer({
  done: "retried",
  all: Jobs.retryAllWithReport,
  each: (ids) =>
    Effect.forEach(ids, (id) =>
      Jobs.retry(id).pipe(
        Effect.as<Outcome>({ id, changed: true, says: `Job ${id} is queued again.` }),
        Effect.catchTag("JobNotFound", "NotRetryable", (refusal) => Effect.succeed(refusal)),
      ),
    ),
})

export const rm = steer({
  done: "removed",
  all: Jobs.removeAll,
  // Newest first, so that a child which is named with its parent is still there.
  each: (ids) =>
    Effect.forEach(
      ids.toSorted((a, b) => Number(b) - Number(a)),
      (id) =>
        Jobs.remove(id).pipe(
          Effect.as<Outcome>({ id, changed: true, says: `Job ${id} is removed.` }),
          Effect.catchTag("JobNotFound", "NotRemovable", (refusal) => Effect.succeed(refusal)),
        ),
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
    yield* Jobs.reschedule(id, { delay, at, priority })
    const job = yield* Jobs.get(id)
    yield* flags.json
      ? printJson([job])
      : print(`Job ${id} is due at ${job.runAt.toISOString()}, with priority ${job.priority}.\n`)
    return Status.ok
  })
