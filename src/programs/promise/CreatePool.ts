import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import * as NodeAsyncContext from "../../layers/context/NodeAsyncContext.js"
import { readPromiseItem } from "../../services/attempts/Verdict.js"
import { invalidOption } from "../../services/Errors.js"
import type { Batch } from "../../services/Policy.js"
import type { Item } from "../../services/pool/control/Mapping.js"
import type { PoolController } from "../../services/pool/control/PoolController.js"
import * as PoolSetup from "../../services/pool/control/PoolSetup.js"
import type { TaskApi } from "../../services/pool/control/TaskCalls.js"
import { byIndex, ended, gathered } from "../../services/pool/control/TaskResults.js"
import * as PoolSettings from "../../services/pool/options/PoolSettings.js"
import type { Finished, MapOptions, Outcome, RunningBatch } from "../../services/pool/options/SharedTypes.js"
import { errorOf } from "../../services/pool/tasks/TaskErrors.js"
import { launchPromise } from "../../services/slots/Launch.js"
import { ownResources } from "../../services/slots/OwnResources.js"
import { onlyKnown } from "../../services/values/Options.js"
import { asyncDispose } from "./Dispose.js"
import { warningsTo } from "./Open.js"
import * as Calls from "./PoolCalls.js"
import type { Abortable, Pool, PoolOptions, RunningTask } from "./PoolTypes.js"
import { type SlotResource, scopedResource } from "./SlotResource.js"

type Awaitable<A> = A | PromiseLike<A>
type OverOptions = (MapOptions & Abortable) | undefined

const resultOf = ({ outcome }: Item): unknown => {
  if (outcome._tag === "Failure") throw errorOf(outcome)
  return outcome.value
}

const collect = async (controller: PoolController, inputs: Calls.Source, failFast: boolean, options: OverOptions) => {
  const all: Array<Item> = []
  for await (const items of Calls.items(controller, inputs, { failFast, keepsAll: true }, options)) {
    for (const item of items) all.push(item)
    if (failFast) resultOf(all.at(-1) as Item)
  }
  return options?.order === "completion" ? all : all.sort(byIndex)
}

async function* each<A>(
  controller: PoolController,
  inputs: Calls.Source,
  options: OverOptions,
  read: (item: Item) => A,
) {
  for await (const items of Calls.items(
    controller,
    inputs,
    { failFast: read === resultOf, keepsAll: false },
    options,
  )) {
    for (const item of items) yield read(item)
  }
}

/** A pool whose handler takes up to `batch.size` inputs, and answers with a value or an `Error` for each, in order. */
export function createPool<Input, Output, Resource = undefined>(
  handler: (
    inputs: Array<Input>,
    batch: RunningBatch<RunningTask<Input, Resource>, Resource>,
  ) => ReadonlyArray<Output> | PromiseLike<ReadonlyArray<Output>>,
  options: PoolOptions<Input, Resource> & { readonly batch: Batch },
): Pool<Input, Exclude<Output, Error>>
/** A pool that runs `handler` for each task. Close it when done. Throws `InvalidOption`. */
export function createPool<Input, Value, Resource = undefined, Output = Value>(
  handler: (input: Input, task: RunningTask<Input, Resource>) => Value | PromiseLike<Value>,
  options?: PoolOptions<Input, Resource> & {
    readonly batch?: undefined
    /** Runs when a task's handler has succeeded, with `task.value`, and its children have ended. Makes its result. */
    readonly finish?: (
      input: Input,
      children: ReadonlyArray<Outcome<Input, Finished<Value>, unknown>>,
      task: RunningTask<Input, Resource> & { readonly value: Value },
    ) => Awaitable<Output & Finished<Value>>
  },
): Pool<Input, Output>
export function createPool(
  given: unknown,
  options: Omit<PoolOptions<never>, "resource"> & { resource?: unknown; finish?: unknown } = {},
): unknown {
  const settings = PoolSettings.resolve(given, options, ["onWarning"])
  const { onWarning } = options
  if (onWarning !== undefined && typeof onWarning !== "function")
    throw invalidOption("onWarning", "a function", onWarning)
  const resource =
    scopedResource(options.resource as SlotResource<unknown> | undefined, settings.policy.grace) ??
    ownResources.get(given as object)
  const scope = Effect.runSync(Scope.make())
  const api: TaskApi = {
    launch: launchPromise,
    spawn: (...given) => Calls.spawn(controller, ...given),
    onSignal: (signal, run) => void Calls.runsBySignal.set(signal, run),
    readItem: readPromiseItem,
  }
  const controller: PoolController = PoolSetup.make({
    settings,
    api,
    handler: given,
    finish: options.finish,
    resource,
  }).pipe(NodeAsyncContext.provide, Effect.provide(warningsTo(onWarning)), Scope.extend(scope), Effect.runSync)

  let closed: Promise<void> | undefined
  const close: Pool<never, never>["close"] = async (closing = {}) => {
    onlyKnown(closing, ["drain"])
    if (closing.drain !== undefined) controller.close(PoolSettings.drainOf(closing.drain))
    closed ??= Effect.runPromise(Scope.close(scope, Exit.void))
    return closed
  }
  const pool: Pool<unknown, unknown> = {
    run: (input, options) => Calls.run(controller, input, options),
    submit: (input, options) => Calls.submit(controller, input, options),
    map: async (inputs, options) => (await collect(controller, inputs, true, options)).map(resultOf),
    gather: async (inputs, options) => gathered(await collect(controller, inputs, false, options)),
    stream: (inputs, options) => each(controller, inputs, options, resultOf),
    outcomes: (inputs, options) => each(controller, inputs, options, ended),
    resize: (concurrency) => controller.resize(concurrency),
    stats: () => controller.stats(),
    idle: () => new Promise((resolve) => controller.whenIdle(resolve)),
    close,
    [asyncDispose]: () => close(),
  }
  return pool
}
