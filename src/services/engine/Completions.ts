import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import { JobNotFound, StoreError } from "../Errors.js"
import { Expirer } from "../maintenance/Expirer.js"
import { isFinished, type JobRecord, stages } from "../store/Records.js"
import { type Hint, JobReader, StoreConnection } from "../store/Store.js"
import { within } from "../values/Time.js"

export interface CompletionsService {
  /** Waits until the job has finished, through any outage of the store, but not once the store is gone for good. */
  readonly finished: (id: string) => Effect.Effect<JobRecord, JobNotFound | StoreError>
  /** The same with a callback, for callers too many to have a fiber each. It answers with the way to stop. */
  readonly watch: (id: string, waiter: Waiter) => () => void
}

export class Completions extends Context.Tag("jobscope/Completions")<Completions, CompletionsService>() {}

type Waiter = (answer: Exit.Exit<JobRecord, JobNotFound | StoreError>) => void

/** Jobs read at a time: each may hold two megabytes. */
const PAGE = 200
/** The longest that closing waits for one more read. */
export const LAST_LOOK = 2000

/** The store was removed, or migrated by a later release. */
export const isLasting = ({ reason }: StoreError): boolean => reason === "incompatible" || reason === "missing"

/** One fiber serves every waiter, so a thousand of them cost one query. With none, nothing is polled or listened to. */
export const layer: Layer.Layer<Completions, never, StoreConnection | JobReader | Expirer> = Layer.scoped(
  Completions,
  Effect.gen(function* () {
    const connection = yield* StoreConnection
    const reader = yield* JobReader
    const expirer = yield* Expirer
    const clock = yield* Effect.clock
    const changed = yield* Effect.makeLatch()
    const waiters = new Map<string, Set<Waiter>>()
    const doubtful = new Set<string>()
    let doubtAll = false
    let closed = false

    const answer = (id: string, outcome: Parameters<Waiter>[0]): void => {
      const waiting = waiters.get(id)
      waiters.delete(id)
      for (const waiter of waiting ?? []) waiter(outcome)
    }

    const failAll = (errorFor: (id: string) => StoreError): void => {
      for (const id of [...waiters.keys()]) answer(id, Exit.fail(errorFor(id)))
    }

    const look = Effect.gen(function* () {
      const ids = [...(doubtAll ? waiters.keys() : doubtful)]
      // Waiters that are new or hinted at are few and likely answered; the rest are sifted without their payloads.
      const sift = doubtAll || ids.length > PAGE
      doubtAll = false
      doubtful.clear()
      const unfinished = new Set(sift && ids.length > 0 ? yield* reader.unfinished(ids) : [])
      const likely = ids.filter((id) => !unfinished.has(id))
      for (let from = 0; from < likely.length; from += PAGE) {
        const page = likely.slice(from, from + PAGE)
        const found = new Map((yield* reader.get(page)).map((job) => [job.id, job]))
        for (const id of page) {
          const job = found.get(id)
          if (job === undefined) answer(id, Exit.fail(new JobNotFound({ id })))
          else if (isFinished(stages[job.stage])) answer(id, Exit.succeed(job))
        }
      }
    })

    const onHint = (hint: Hint): void => {
      if (hint.kind !== "finished" || waiters.size === 0) return
      if (hint.ids === null) doubtAll = true
      else for (const id of hint.ids) if (waiters.has(id)) doubtful.add(id)
      if (doubtAll || doubtful.size > 0) changed.unsafeOpen()
    }

    const poll = Effect.gen(function* () {
      yield* connection.subscribe(onHint)
      yield* expirer.watch
      let polledAt = clock.unsafeCurrentTimeMillis()
      // The subscription outlasts its waiters by one poll, for callers that wait on one job after another.
      for (let awaited = true; awaited; ) {
        changed.unsafeClose()
        yield* look.pipe(
          Effect.catchIf(isLasting, (error) => Effect.sync(() => failAll(() => error))),
          Effect.catchAllCause((cause) => Effect.logDebug("Could not look for finished jobs", cause)),
        )
        awaited = (yield* within(changed.await, connection.pollInterval)) || waiters.size > 0
        const now = clock.unsafeCurrentTimeMillis()
        if (Math.abs(now - polledAt) < connection.pollInterval * 0.9) continue
        polledAt = now
        doubtAll = true
      }
    })

    const closing = (id: string): StoreError =>
      new StoreError({
        reason: "unavailable",
        message: `The store was closed before job ${id} finished. The job is kept; open the store again to wait for it.`,
      })

    yield* Effect.addFinalizer(() =>
      Effect.gen(function* () {
        closed = doubtAll = true
        if (waiters.size > 0) yield* Effect.ignore(within(look, LAST_LOOK))
        failAll(closing)
      }),
    )
    yield* Effect.zipRight(changed.await, Effect.scoped(poll)).pipe(
      Effect.forever,
      Effect.interruptible,
      Effect.forkScoped,
    )

    const watch: CompletionsService["watch"] = (id, waiter) => {
      const waiting = waiters.get(id) ?? new Set()
      if (closed) waiter(Exit.fail(closing(id)))
      else {
        waiters.set(id, waiting.add(waiter))
        doubtful.add(id)
        changed.unsafeOpen()
      }
      return () => {
        if (waiting.delete(waiter) && waiting.size === 0 && waiters.get(id) === waiting) waiters.delete(id)
      }
    }

    return { watch, finished: (id) => Effect.async((resume) => Effect.sync(watch(id, resume))) }
  }),
)
