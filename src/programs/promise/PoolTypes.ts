import type { BackoffFunction, Concurrency, JobOptions } from "../../services/Policy.js"
import type {
  Gathered,
  MapOptions,
  Outcome,
  PoolPolicy,
  Slot,
  Stats,
  TaskInfo,
} from "../../services/pool/options/SharedTypes.js"
import type { Added } from "../../services/store/Store.js"
import type { DurationInput } from "../../services/values/Durations.js"
import type { SlotResource } from "./SlotResource.js"

export interface PoolOptions<Input, Resource = undefined> extends PoolPolicy<Input> {
  /** The delay before the second attempt; it doubles each time, with jitter. Default 1 s. Or a function. */
  readonly backoff?: DurationInput | BackoffFunction | undefined
  /** Opened for each slot, and closed when the slot goes. If `open` fails, so does the attempt that needed it. */
  readonly resource?: SlotResource<Resource> | undefined
  /** Takes warnings: a stuck handler, tasks cancelled by closing. Default: they go to stderr. */
  readonly onWarning?: ((message: string) => void) | undefined
}

/** The second argument of a handler. */
export interface RunningTask<Input, Resource = undefined> extends TaskInfo, Slot<Resource> {
  /**
   * Adds a child. This task then ends only when the child has, but holds no slot while it waits. `created` is false for
   * a child that the tree already has: by `unique`, or from an earlier attempt.
   */
  readonly spawn: (input: Input, options?: JobOptions) => Promise<Added>
}

export interface Abortable {
  /**
   * Aborting it cancels the work, and the call rejects with its reason once the handler has stopped.
   *
   * A handler that waits for tasks of its own pool must pass its own signal. It then lends its slot and its key while
   * it waits; without that, a pool whose handlers all wait has no slot left for what they wait for.
   */
  readonly signal?: AbortSignal | undefined
}

export interface PoolTask<Output> {
  readonly id: string
  /** False when `unique` or `whenBusy: "skip"` answered with an existing task. */
  readonly created: boolean
  /** Resolves when a handler is called for it. If it ends before that, this rejects as `result` does. */
  readonly started: Promise<void>
  readonly result: Promise<Output>
  /** Cancels it and its descendants, and resolves when they have stopped or are stuck. */
  readonly cancel: () => Promise<void>
}

type Over<Input, Answer> = (inputs: Iterable<Input> | AsyncIterable<Input>, options?: MapOptions & Abortable) => Answer

export interface Pool<Input, Output> extends AsyncDisposable {
  /** Adds a task and answers with its result. A handler's error arrives as it was thrown. */
  readonly run: (input: Input, options?: JobOptions & Abortable) => Promise<Output>
  /** Adds a task, first waiting for room if the pool is at its `capacity`. */
  readonly submit: (input: Input, options?: JobOptions & Abortable) => Promise<PoolTask<Output>>
  /** All the results. The first failure cancels the other tasks, waits for them, and rejects this. */
  readonly map: Over<Input, Promise<Array<Output>>>
  /** Runs every input, whatever fails, and answers with the results and the failures. */
  readonly gather: Over<Input, Promise<Gathered<Input, Output, unknown>>>
  /** As `map`, but results come as they are due, and inputs are read only as results are taken. */
  readonly stream: Over<Input, AsyncGenerator<Output, void, undefined>>
  /** As `stream`, but a failure is an item like any other. */
  readonly outcomes: Over<Input, AsyncGenerator<Outcome<Input, Output, unknown>, void, undefined>>
  /** Surplus slots leave once their task has ended. Throws `InvalidOption`. */
  readonly resize: (concurrency: Concurrency) => void
  readonly stats: () => Stats
  /** Resolves when no task is unfinished. */
  readonly idle: () => Promise<void>
  /** Refuses new tasks, drains for `drain`, cancels the rest and releases the slots. Safe twice. */
  readonly close: (options?: { readonly drain?: DurationInput | undefined }) => Promise<void>
}
