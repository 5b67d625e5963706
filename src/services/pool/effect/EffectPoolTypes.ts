import type * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import type * as Stream from "effect/Stream"
import type { Busy, InvalidOption, InvalidPayload, JobCancelled, JobFailed, LimitExceeded } from "../../Errors.js"
import type { BackoffFunction, Concurrency, JobOptions } from "../../Policy.js"
import type { Added } from "../../store/Store.js"
import type { DurationInput } from "../../values/Durations.js"
import type {
  Gathered,
  MapOptions,
  Outcome,
  PoolClosed,
  PoolPolicy,
  Slot,
  Stats,
  TaskInfo,
} from "../options/SharedTypes.js"

/** Why a task was not accepted. */
export type Refusal = Busy | InvalidOption | InvalidPayload | LimitExceeded | PoolClosed

/** What the pool itself may fail a caller with. A handler's own error arrives as it was raised. */
export type PoolError = Refusal | JobFailed | JobCancelled

export interface Options<Input, Resource = undefined, E = never, R = never> extends PoolPolicy<Input> {
  /** The first delay, doubling with jitter (default 1 s); a function; or a `Schedule` over the errors, which `attempts` may cap. */
  readonly backoff?: DurationInput | BackoffFunction | Schedule.Schedule<unknown, unknown, R> | undefined
  /** Opened for each slot, and released when the slot goes. If that fails, so does the attempt that needed it. */
  readonly resource?: Effect.Effect<Resource, E, R> | undefined
}

/** The second argument of a handler. */
export interface RunningTask<Input, Resource = undefined> extends TaskInfo, Slot<Resource> {
  /**
   * Adds a child. This task then ends only when the child has, but holds no slot while it waits. `created` is false for
   * a child that the tree already has: by `unique`, or from an earlier attempt.
   */
  readonly spawn: (input: Input, options?: JobOptions) => Effect.Effect<Added, Refusal | JobCancelled>
}

export interface Task<Output, E = never> {
  readonly id: string
  /** False when `unique` or `whenBusy: "skip"` answered with an existing task. */
  readonly created: boolean
  /** Waits until a handler is called for it. If it ends before that, this fails as `result` does. */
  readonly started: Effect.Effect<void, E | JobFailed | JobCancelled>
  /** Interrupting this wait leaves the task running. */
  readonly result: Effect.Effect<Output, E | JobFailed | JobCancelled>
  /** Cancels it and its descendants, and waits until they have stopped or are stuck. */
  readonly cancel: Effect.Effect<void>
}

export type Inputs<Input, E = never, R = never> = Iterable<Input> | Stream.Stream<Input, E, R>

export interface Controls {
  /** Surplus slots leave once their task has ended. */
  readonly resize: (concurrency: Concurrency) => Effect.Effect<void, InvalidOption>
  readonly stats: Effect.Effect<Stats>
  /** Waits until no task is unfinished. Not for a handler, which would wait for itself; nor is `close`. */
  readonly idle: Effect.Effect<void>
  /**
   * What closing the scope does: refuses new tasks, drains for `drain`, cancels the rest and releases the slots. Safe
   * twice; a shorter `drain` hurries a close in progress.
   */
  readonly close: (drain?: DurationInput) => Effect.Effect<void, InvalidOption>
}

/** A handler may add to its own pool: while it waits, it lends its slot and its key to other tasks. */
export interface Pool<Input, Output, E = never> extends Controls {
  /** Adds a task and waits for it. Interrupting this cancels the task, unless another caller shares it. */
  readonly run: (input: Input, options?: JobOptions) => Effect.Effect<Output, E | PoolError>
  /** Adds a task, first waiting for room if the pool is at its `capacity`. */
  readonly submit: (input: Input, options?: JobOptions) => Effect.Effect<Task<Output, E>, Refusal>
  /** All the results. The first failure cancels the other tasks, waits for them, and fails this. */
  readonly map: <E2 = never, R = never>(
    inputs: Inputs<Input, E2, R>,
    options?: MapOptions,
  ) => Effect.Effect<Array<Output>, E | E2 | PoolError, R>
  /** Runs every input, whatever fails, and answers with the results and the failures. */
  readonly gather: <E2 = never, R = never>(
    inputs: Inputs<Input, E2, R>,
    options?: MapOptions,
  ) => Effect.Effect<Gathered<Input, Output, E | PoolError>, E2 | InvalidOption, R>
  /** As `map`, but results come as they are due, and inputs are read only as results are taken. */
  readonly stream: <E2 = never, R = never>(
    inputs: Inputs<Input, E2, R>,
    options?: MapOptions,
  ) => Stream.Stream<Output, E | E2 | PoolError, R>
  /** As `stream`, but a failure is an item like any other. */
  readonly outcomes: <E2 = never, R = never>(
    inputs: Inputs<Input, E2, R>,
    options?: MapOptions,
  ) => Stream.Stream<Outcome<Input, Output, E | PoolError>, E2 | InvalidOption, R>
}

/** A pool whose tasks are effects of any type. */
export interface EffectPool extends Controls {
  readonly run: <A, E, R>(effect: Effect.Effect<A, E, R>, options?: EffectOptions) => Effect.Effect<A, E | PoolError, R>
}

export interface EffectOptions extends Omit<JobOptions, "unique"> {
  /** What `perKey`, `keyRate` and `whenBusy` go by. Calls without one share a key. */
  readonly key?: string | undefined
}
