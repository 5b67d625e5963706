import { availableParallelism } from "node:os"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { type AnyJobType, definitionOf } from "../../services/catalog/JobType.js"
import type { InvalidOption, StoreError } from "../../services/Errors.js"
import type { Engine } from "../../services/engine/Engine.js"
import type * as Policy from "../../services/Policy.js"
import * as ModuleHandler from "../../services/threads/ModuleHandler.js"
import * as ModuleSpec from "../../services/threads/ModuleSpec.js"
import { checked, onlyKnown } from "../../services/values/Options.js"
import * as Worker from "../../services/worker/Worker.js"
import type { WorkerOptions as OwnOptions } from "../../services/worker/WorkerLifecycle.js"
import * as Pool from "../context/NodePool.js"
import * as ModuleLoader from "./ModuleLoader.js"

export type { Definition } from "../../services/threads/ModuleSpec.js"

/** With threads or processes, `concurrency` defaults to the number of CPUs. */
export interface WorkerOptions extends ModuleSpec.Definition, OwnOptions {}

export interface PoolOptions<Input> extends ModuleSpec.Definition, Omit<Pool.Options<Input>, "resource"> {}

type Step<A> = (...given: ReadonlyArray<unknown>) => A

/** @internal The module's handler, and the caller's other options with the finishing step and default slots put in. */
export const load = <A>(
  given: ModuleSpec.Definition & Pick<Policy.AttemptPolicy, "concurrency">,
  adapt: (module: ModuleHandler.Module, exported: string, given: ReadonlyArray<unknown>) => A,
  slots?: Policy.Concurrency,
): Effect.Effect<{ readonly handler: Step<A>; readonly options: object }, InvalidOption, Scope.Scope> =>
  Effect.gen(function* () {
    const spec = yield* checked(() => ModuleSpec.resolve(given))
    const module = yield* ModuleLoader.open(spec)
    const stepOf =
      (exported: string): Step<A> =>
      (...given) =>
        adapt(module, exported, given)
    const own: ReadonlyArray<string> = ModuleSpec.options
    const options = {
      ...Object.fromEntries(Object.entries(given).filter(([name]) => !own.includes(name))),
      concurrency: given.concurrency ?? slots ?? (spec.isolate !== "none" ? availableParallelism() : undefined),
      finish: spec.finish === undefined ? undefined : stepOf(spec.finish),
    }
    return { handler: stepOf(spec.exported), options }
  })

/** @internal Loads the module where it would run, checks its exports, and ends any thread that this took. */
export const check = (definition: ModuleSpec.Definition): Effect.Effect<void, InvalidOption> =>
  Effect.gen(function* () {
    yield* checked(() => onlyKnown(definition, ModuleSpec.options))
    yield* load(definition, ModuleHandler.asEffect)
  }).pipe(Effect.scoped)

/** A worker whose handler is a module's function. Closing the scope drains it, then ends its threads. */
export const worker = (
  type: AnyJobType,
  options: WorkerOptions,
): Effect.Effect<Worker.Worker, InvalidOption | StoreError, Engine | Scope.Scope> =>
  Effect.gen(function* () {
    const { given } = yield* checked(() => definitionOf(type))
    const loaded = yield* load(options, ModuleHandler.asEffect, given.concurrency)
    return yield* Worker.make(type, loaded.handler, loaded.options)
  })

/** The same as a layer. */
export const layer = (
  type: AnyJobType,
  options: WorkerOptions,
): Layer.Layer<never, InvalidOption | StoreError, Engine> => Layer.scopedDiscard(worker(type, options))

/** A pool whose handler is a module's function. Nothing checks that the module fits `Input` and `Output`. */
export const pool = <Input = unknown, Output = unknown>(
  options: PoolOptions<Input>,
): Effect.Effect<Pool.Pool<Input, Output, unknown>, InvalidOption, Scope.Scope> =>
  Effect.flatMap(load(options, ModuleHandler.asEffect), ({ handler, options }) =>
    Pool.make(handler as (input: Input) => Effect.Effect<Output, unknown>, options),
  )
