import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { type InvalidOption, invalidOption } from "../Errors.js"
import * as Policy from "../Policy.js"
import { CurrentAttempt } from "../slots/Attempt.js"
import type { DurationInput } from "../values/Durations.js"
import { checked, integer, oneOf, onlyKnown } from "../values/Options.js"
import type { PoolController } from "./control/PoolController.js"
import * as PoolSetup from "./control/PoolSetup.js"
import { ended, gathered } from "./control/TaskResults.js"
import * as EffectPoolSetup from "./effect/EffectPoolSetup.js"
import type {
  EffectOptions,
  EffectPool,
  Options,
  Pool,
  PoolError,
  RunningTask,
  Task,
} from "./effect/EffectPoolTypes.js"
import * as Streams from "./effect/Streams.js"
import * as Waits from "./effect/Waits.js"
import { drainOf } from "./options/PoolSettings.js"
import type { Finished, Outcome, RunningBatch } from "./options/SharedTypes.js"
import type { Entry } from "./tasks/Entry.js"

export type {
  EffectOptions,
  EffectPool,
  Inputs,
  Options,
  Pool,
  PoolError,
  Refusal,
  RunningTask,
  Task,
} from "./effect/EffectPoolTypes.js"
export type { Gathered, MapOptions, Outcome, RunningBatch, Stats, TaskInfo } from "./options/SharedTypes.js"

/** Runs when a task's handler has succeeded and its children have ended, and makes the task's result. */
export type Finish<Input, Resource, Value, Output, E, R> = (
  input: Input,
  children: ReadonlyArray<Outcome<Input, Finished<Value>, unknown>>,
  task: RunningTask<Input, Resource> & { /** What the handler answered. */ readonly value: Value },
) => Effect.Effect<Output & Finished<Value>, E, R>

type Made<A, R> = Effect.Effect<A, InvalidOption, R | Scope.Scope>

const taskOf = (controller: PoolController, entry: Entry, created: boolean): Task<unknown, unknown> => {
  const waiting = <A, E>(wait: Effect.Effect<A, E>): Effect.Effect<A, E> =>
    Waits.withOwner(controller, (owner) =>
      Waits.lending(controller, entry.outcome === undefined ? owner : undefined, wait),
    )
  return {
    id: String(entry.id),
    created,
    get started() {
      return waiting(Waits.start(controller, entry))
    },
    get result() {
      return waiting(Waits.result(entry))
    },
    get cancel() {
      return Effect.suspend(() => {
        controller.cancel(entry)
        return Waits.end(entry)
      })
    },
  }
}

const submit = (controller: PoolController, input: unknown, options: Policy.JobOptions | undefined) =>
  Waits.withOwner(controller, (owner) =>
    Effect.async<Task<unknown, unknown>, unknown>((resume) => {
      try {
        const entry = controller.admission.prepare(input, options)
        const onAdmit = (answer: Entry | Error): void =>
          resume(
            answer instanceof Error
              ? Effect.fail(answer)
              : Effect.succeed(taskOf(controller, answer, answer === entry)),
          )
        controller.offer(entry, onAdmit, owner)
        return Effect.sync(() => controller.admission.withdraw(entry))
      } catch (refusal) {
        return resume(Effect.fail(refusal))
      }
    }),
  )

const operations = (
  controller: PoolController,
  close: Effect.Effect<void>,
): Record<keyof Pool<never, never>, unknown> => {
  type Over = (inputs: Iterable<unknown>, options?: Parameters<typeof Streams.collect>[3]) => unknown
  const over: Record<"map" | "gather" | "stream" | "outcomes", Over> = {
    map: (inputs, options) =>
      Effect.map(Streams.collect(controller, inputs, true, options), (all) => gathered(all).results),
    gather: (inputs, options) => Effect.map(Streams.collect(controller, inputs, false, options), gathered),
    stream: (inputs, options) => Streams.results(Streams.items(controller, inputs, true, options)),
    outcomes: (inputs, options) => Stream.map(Streams.items(controller, inputs, false, options), ended),
  }
  return {
    ...over,
    run: (input: unknown, options?: Policy.JobOptions) =>
      Waits.withOwner(controller, (owner) => {
        const add = (): Entry => {
          const entry = controller.admission.prepare(input, options)
          return owner === undefined ? controller.admit(entry) : controller.adopt(owner, entry)
        }
        return Waits.lending(controller, owner, Waits.added(controller, add))
      }),
    submit: (input: unknown, options?: Policy.JobOptions) => submit(controller, input, options),
    resize: (concurrency: Policy.Concurrency) => checked(() => controller.resize(concurrency)),
    stats: Effect.sync(() => controller.stats()),
    idle: PoolSetup.idle(controller),
    close: (drain?: DurationInput) =>
      Effect.uninterruptible(
        Effect.zipRight(
          checked(() => drain === undefined || controller.close(drainOf(drain))),
          close,
        ),
      ),
  }
}

/** A pool whose handler takes up to `batch.size` inputs, and answers with an `Either` for each, in order. */
export function make<Input, Output, E = never, E1 = never, R = never, Resource = undefined, E2 = never, R2 = never>(
  handler: (
    inputs: Array<Input>,
    batch: RunningBatch<RunningTask<Input, Resource>, Resource>,
  ) => Effect.Effect<ReadonlyArray<Either.Either<Output, E>>, E1, R>,
  options: Options<Input, Resource, E2, R2> & { readonly batch: Policy.Batch },
): Made<Pool<Input, Output, E | E1 | E2>, R | R2>
/**
 * A pool that runs `handler` for each task, in a fiber and a `Scope` of its own. Closing the scope lets the accepted
 * tasks finish, for up to `drain`, and then cancels them.
 */
export function make<
  Input,
  Value,
  E = never,
  R = never,
  Resource = undefined,
  E2 = never,
  R2 = never,
  Output = Value,
  E3 = never,
  R3 = never,
>(
  handler: (input: Input, task: RunningTask<Input, Resource>) => Effect.Effect<Value, E, R>,
  options?: Options<Input, Resource, E2, R2> & {
    readonly batch?: undefined
    readonly finish?: Finish<Input, Resource, Value, Output, E3, R3> | undefined
  },
): Made<Pool<Input, Output, E | E2 | E3>, R | R2 | R3>
export function make(
  given: unknown,
  options: Options<never, unknown, unknown, unknown> & { readonly finish?: unknown } = {},
): Made<unknown, unknown> {
  return Effect.map(EffectPoolSetup.start(given, options), ({ controller, close }) => operations(controller, close))
}

interface Call {
  readonly effect: Effect.Effect<unknown, unknown>
  readonly key: string
}

/**
 * A pool with no handler of its own: it runs effects of any type under one set of policies. It has no `skip` and no
 * `unique`, which would answer a caller with the result of an effect of another type.
 */
export const ofEffects = (
  options: Omit<Options<never>, "key" | "batch" | "resource" | "onChildFailure" | "whenBusy" | "perKey"> & {
    readonly perKey?: number | undefined
    readonly whenBusy?: "queue" | "reject" | "replace" | undefined
  } = {},
): Effect.Effect<EffectPool, InvalidOption, Scope.Scope> =>
  Effect.gen(function* () {
    const own = ["limit", "perKey", "whenBusy", "rate", "keyRate", "capacity", "whenFull", "drain"]
    yield* checked(() => {
      onlyKnown(options, [...Policy.attemptOptions, ...own])
      integer("perKey", options.perKey ?? 1)
      oneOf("whenBusy", options.whenBusy ?? "queue", ["queue", "reject", "replace"])
    })
    const keyed =
      options.perKey !== undefined || options.keyRate !== undefined || (options.whenBusy ?? "queue") !== "queue"
    const key = keyed ? (call: Call) => call.key : undefined
    const pool = yield* make((call: Call) => call.effect, { ...options, key })
    const run = <A, E, R>(effect: Effect.Effect<A, E, R>, { key, ...rest }: EffectOptions = {}) =>
      Effect.contextWithEffect((caller: Context.Context<R>) => {
        if (key !== undefined && !keyed) {
          return Effect.fail(invalidOption("key", 'no key, in a pool without "perKey", "keyRate" or "whenBusy"', key))
        }
        // The caller's services, its Scope included, and the pool's attempt.
        const provided = Effect.mapInputContext(effect, (slot: Context.Context<never>) =>
          Context.add(caller, CurrentAttempt, Context.unsafeGet(slot, CurrentAttempt)),
        )
        const call = { effect: provided, key: key ?? Policy.TYPE_KEY }
        const known = checked(() => onlyKnown(rest, ["delay", "at", "priority", "key"]))
        return Effect.zipRight(known, pool.run(call, rest)) as Effect.Effect<A, E | PoolError>
      })
    return { run, resize: pool.resize, stats: pool.stats, idle: pool.idle, close: pool.close }
  })
