import * as Cause from "effect/Cause"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import type * as Schedule from "effect/Schedule"
import * as Scope from "effect/Scope"
import { type InvalidOption, invalidOption } from "../Errors.js"
import * as Policy from "../Policy.js"
import * as PoolSetup from "../pool/control/PoolSetup.js"
import { ended } from "../pool/control/TaskResults.js"
import * as EffectPoolSetup from "../pool/effect/EffectPoolSetup.js"
import type { PoolError, Options as PoolOptions, RunningTask } from "../pool/effect/EffectPoolTypes.js"
import { drainOf } from "../pool/options/PoolSettings.js"
import type { Outcome, Stats } from "../pool/options/SharedTypes.js"
import type { DurationInput } from "../values/Durations.js"
import { asEffect, checked, integer, onlyKnown } from "../values/Options.js"
import { messageOf } from "../values/Text.js"
import { monotonic, sleep, within } from "../values/Time.js"
import * as Poller from "./Poller.js"

export interface Source<Input, Output, E = never, R1 = never, R2 = never, R3 = never> {
  /** Answers with up to `room` jobs. Not called when there is no room. A failure is logged, and costs one tick. */
  readonly fetch: (room: number) => Effect.Effect<Iterable<Input>, unknown, R1>
  /**
   * Records every outcome since the last flush that succeeded; `index` counts the fetched jobs. Not called when there
   * is none. After a failure the same outcomes are offered again, and nothing is fetched until they have been taken.
   */
  readonly flush: (
    outcomes: ReadonlyArray<Outcome<Input, Output, E | PoolError>>,
  ) => Effect.Effect<unknown, unknown, R2>
  readonly every: DurationInput | Schedule.Schedule<unknown, unknown, R3>
  /** Fetched jobs that may wait for a slot. Default: the concurrency. */
  readonly buffer?: number | undefined
}

export interface PollingPool {
  /** Asks for one extra tick. */
  readonly wake: Effect.Effect<void>
  readonly resize: (concurrency: Policy.Concurrency) => Effect.Effect<void, InvalidOption>
  readonly stats: Effect.Effect<Stats & { readonly unflushed: number }>
  /**
   * Fetches no more, lets the fetched jobs finish for up to `drain`, cancels the rest, and flushes them all, trying
   * for up to `grace`. Closing the scope does the same, and dies with `FlushFailed` if no caller has received it.
   * Not for the handler, `fetch` or `flush`, which would wait for themselves.
   */
  readonly close: (drain?: DurationInput) => Effect.Effect<void, FlushFailed | InvalidOption>
}

/** The last flush did not succeed. `outcomes` holds what was not recorded, and `cause` the last error. */
export class FlushFailed extends Data.TaggedError("FlushFailed")<{
  readonly outcomes: ReadonlyArray<Outcome<unknown, unknown, unknown>>
  readonly cause: unknown
}> {
  override get message(): string {
    return `${this.outcomes.length} outcome(s) could not be flushed before closing: ${messageOf(this.cause)}. They are in this error's "outcomes".`
  }
}

const inherited = [...Policy.options.filter((name) => name !== "batch"), "drain", "resource"]

/** Between tries of the last flush. */
const RETRY_TIME = 250

/** A pool fed from a source. Each tick flushes the outcomes as one batch, then fetches the buffer's free room. */
export const make = <
  Input,
  Output,
  E = never,
  R = never,
  Resource = undefined,
  E2 = never,
  R1 = never,
  R2 = never,
  R3 = never,
  R4 = never,
>(
  handler: (input: Input, task: RunningTask<Input, Resource>) => Effect.Effect<Output, E, R>,
  options: Source<Input, Output, E | E2, R1, R2, R3> &
    Omit<PoolOptions<Input, Resource, E2, R4>, "batch" | "capacity" | "whenFull">,
): Effect.Effect<PollingPool, InvalidOption, R | R1 | R2 | R3 | R4 | Scope.Scope> =>
  Effect.gen(function* () {
    const { fetch, flush, every, buffer, policy, drain } = yield* checked(() => {
      onlyKnown(options, ["fetch", "flush", "every", "buffer", ...inherited])
      const { fetch, flush, every, buffer, ...policy } = options
      if (typeof fetch !== "function") throw invalidOption("fetch", "a function from the free room to jobs", fetch)
      if (typeof flush !== "function") throw invalidOption("flush", "a function that records outcomes", flush)
      if (buffer !== undefined) integer("buffer", buffer)
      return { fetch, flush, every, buffer, policy, drain: drainOf(policy.drain ?? 30_000) }
    })
    const now = yield* monotonic
    const services = yield* Effect.context<R2>()
    const parts = yield* Effect.flatMap(Effect.scope, (outer) => Scope.fork(outer, ExecutionStrategy.sequential))
    const pool = yield* Scope.extend(EffectPoolSetup.start(handler, policy), parts)
    const { controller } = pool
    /** Opened when a fetch ends, and when `end` moves. */
    const changed = yield* Effect.makeLatch()
    const outcomes: Array<Outcome<unknown, unknown, unknown>> = []
    let fetched = 0
    let fetching = false
    /** Set by closing: when the drain is over. */
    let end: number | undefined

    const add = (input: unknown): void => {
      const index = fetched++
      const record = (outcome: Exit.Exit<unknown, unknown>): void =>
        void outcomes.push(ended({ index, input, outcome }))
      try {
        const entry = controller.admission.prepare(input, undefined)
        // With `whenBusy: "skip"`, a job that is fetched again while unfinished has one outcome.
        if (controller.admit(entry) === entry) entry.watch(record)
      } catch (refusal) {
        record(Exit.fail(refusal))
      }
    }
    const flushAll = Effect.suspend(() => {
      const batch = outcomes.slice() as Array<Outcome<Input, Output, PoolError>>
      const { length } = batch
      if (length === 0) return Effect.void
      return Effect.map(Effect.scoped(asEffect('"flush"', flush(batch))), () => void outcomes.splice(0, length))
    }).pipe(Effect.provide(services))
    const refill = Effect.suspend(() => {
      const { queued, scheduled } = controller.stats()
      const room = (buffer ?? controller.slotCapacity) - queued - scheduled
      if (end !== undefined || room <= 0) return Effect.void
      fetching = true
      return Effect.map(asEffect('"fetch"', fetch(room)), (inputs) => {
        for (const input of inputs) add(input)
      })
    }).pipe(
      Effect.ensuring(
        Effect.suspend(() => {
          fetching = false
          return changed.open
        }),
      ),
    )
    const warn = (what: string) => (cause: Cause.Cause<unknown>) =>
      Effect.logWarning(`The ${what} failed, and is tried again on the next tick`, cause)
    const tick = Effect.matchCauseEffect(flushAll, {
      onFailure: warn("flush"),
      onSuccess: () => Effect.catchAllCause(refill, warn("fetch")),
    })
    const poller = yield* Scope.extend(Poller.make(tick, { every, grace: controller.grace }), parts)

    const lastFlush = Effect.gen(function* () {
      let cause: unknown = "it did not return in time"
      const again = (failure: Cause.Cause<unknown>) => {
        if (!Cause.isInterruptedOnly(failure)) cause = Cause.squash(failure)
        return sleep(RETRY_TIME)
      }
      const tries = Effect.repeat(Effect.catchAllCause(flushAll, again), { until: () => outcomes.length === 0 })
      if (outcomes.length > 0) yield* within(tries, Math.max(controller.grace, RETRY_TIME))
      if (outcomes.length > 0) return yield* new FlushFailed({ outcomes, cause })
    })
    const left = (): number => Math.max(0, (end ?? Infinity) - now())
    const endWithin = (millis: number): void => {
      end = Math.min(end ?? Infinity, now() + millis)
      if (controller.admission.closed) controller.close(left())
      changed.unsafeOpen()
    }
    const shutDown = yield* Effect.gen(function* () {
      if (end === undefined) endWithin(drain)
      // Jobs that a fetch in progress has already claimed must still be run.
      while (fetching && left() > 0) {
        changed.unsafeClose()
        yield* within(changed.await, Math.ceil(left()))
      }
      controller.close(left())
      yield* PoolSetup.idle(controller)
      yield* Scope.close(parts, Exit.void)
      yield* lastFlush
    }).pipe(Effect.cached)
    let received = false
    const close = Effect.uninterruptible(shutDown)
    yield* Effect.addFinalizer(() => Effect.catchAll(close, (error) => (received ? Effect.void : Effect.die(error))))

    return {
      wake: poller.wake,
      resize: (concurrency) => checked(() => controller.resize(concurrency)),
      stats: Effect.sync(() => ({ ...controller.stats(), unflushed: outcomes.length })),
      close: (given) =>
        checked(() => given === undefined || endWithin(drainOf(given))).pipe(
          Effect.zipRight(Effect.tapError(close, () => Effect.sync(() => (received = true)))),
          Effect.uninterruptible,
        ),
    }
  })
